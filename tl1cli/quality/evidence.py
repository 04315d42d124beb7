"""Measures how what was removed from an image compares with its noise, with no clean image.

The *residual* is the input less the result, and should be noise. A *score* is the standard
deviation of luma (brightness) within a square of 16x16 pixels after a Gaussian blur, divided by the
one that noise alone would have after that blur. So pure noise scores 1, a residual that holds
structure scores more, and the residual of a run that left noise behind scores less.

The squares are ranked by the input's score. The lowest are *flat*, and show mostly noise. The
highest are *busy*, and have the most structure to lose.

A `Sample` is N windows of an image, with NaN at hidden pixels, and `planes[0]` is their (N, h, w)
luma. A *level* is a standard deviation of noise: `noise.levels[0]` is the model's for luma, and
`noise.sigma` that for the image as a whole.
"""

import math
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.blur import gaussian
from tl1cli.core.halving import halved
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.sample import Sample
from tl1cli.stages.residual import SPOT_WIDTH

SQUARE = 16
"""The side of the squares, in pixels."""

# The standard deviations of the two blurs, in pixels. Lost structure is sought with the wide one.
# Noise that is left is sought with the narrow one: even the best result keeps much coarse noise.
_WIDE_BLUR = SPOT_WIDTH
_NARROW_BLUR = SPOT_WIDTH / 2

# Set by judgement. The limits in doubts.py were chosen with these as they are.
_MIN_SQUARES = 9
_FLAT_SHARE = 0.25  # of the squares
_BUSY_SHARE = 0.5  # of the squares
_MIN_SQUARE_DEVIATION = 0.2  # in noise levels; a square with less is clipped, filled or compressed
_MIN_RELATIVE_VARIANCE = 0.02  # of a pixel's noise, over sigma^2; keeps dark pixels from dominating
_MAX_LEVEL_RATIO = 1.3  # between two noise levels, that chance and a little texture explain


class ResidualEvidence(NamedTuple):
    """The measurements of an input and its residual on which the doubts rest."""

    residual_score: float
    """The residual's root mean square score in the busy squares. Above 1, structure was removed."""
    removed_share: float
    """The residual's standard deviation in the flat squares, divided by that of their noise, both
    after the narrow blur. It is 1 if all the noise was removed."""
    fine_score: float
    """The input's level in the flat squares divided by the model's, at the highest frequencies,
    where a picture is weakest. It is about 1 if the model is right."""
    coarse_score: float
    """The input's median score in the flat squares, after the wide blur. For noise it equals
    `fine_score`, whatever its level. For a picture it is far more."""
    kurtosis: float
    """The input's, in the median flat square: 3 for Gaussian noise, and 1 for black and white."""
    contrast: float
    """The standard deviation in the median flat square, divided by the range of all the pixels."""
    square_count: int
    """The number of squares that were measured."""


class _SquaredScores(NamedTuple):
    """The squared score of each measured square, for one width of blur."""

    of_input: Floats
    of_residual: Floats


def gather(before: Sample, after: Sample, noise: NoiseModel) -> ResidualEvidence | None:
    """The evidence from the same windows of an input and of its result, given the input's noise.

    It is None if too few squares show noise, or if the noise is below one grey level.
    """
    if not noise.levels[0]:
        return None
    noisy, residual = _in_noise_levels(before, after, noise)
    all_squares = _squares(noisy)
    all_variances = _row_variances(all_squares)
    is_measured = all_variances > _MIN_SQUARE_DEVIATION**2  # false if any pixel is hidden
    count = int(is_measured.sum())
    if count < _MIN_SQUARES:
        return None
    squares = all_squares[is_measured]  # (count, 256)
    variances = all_variances[is_measured]

    # A blur would spread the NaN of hidden pixels into the squares that are measured.
    noisy[~np.isfinite(noisy)] = 0
    residual[~np.isfinite(residual)] = 0
    wide = _squared_scores(noisy, residual, is_measured, noise, _WIDE_BLUR)
    narrow = _squared_scores(noisy, residual, is_measured, noise, _NARROW_BLUR)

    ranking = np.argsort(wide.of_input)
    flat = ranking[: int(_FLAT_SHARE * count)]
    busy = ranking[-int(_BUSY_SHARE * count) :]
    flat_squares = squares[flat]
    flat_deviations = np.sqrt(variances[flat])
    # The deviations are in noise levels, and `quantum`, one grey level, is in the sample's units.
    if flat_deviations.mean() * noise.sigma < before.quantum:
        return None  # the rounding of the result hides the residual

    squared_residual_score = wide.of_residual[busy].mean()
    if noise.is_correlated:
        # The model often understates such noise. The residual then scores above 1 even in the flat
        # squares, which have no structure to lose, so the busy ones are measured against those.
        squared_residual_score /= max(wide.of_residual[flat].mean(), 1)

    # The noise of the flat squares is their own variance, but at most the model's, which is 1 here.
    # Any more than that is texture, which should stay.
    removable_variance = min(narrow.of_input[flat].mean(), 1)
    removed_variance = narrow.of_residual[flat].mean()

    # Back from noise levels to the sample's units. Those are the units of `noise.finest_level`,
    # the model's standard deviation for luma at the highest frequencies.
    finest_level = _median(_finest_deviations(flat_squares)) * noise.levels[0]
    return ResidualEvidence(
        residual_score=float(np.sqrt(squared_residual_score)),
        removed_share=float(np.sqrt(removed_variance / removable_variance)),
        fine_score=finest_level / noise.finest_level,
        coarse_score=float(np.sqrt(_median(wide.of_input[flat]))),
        kurtosis=_median(_row_kurtoses(flat_squares, flat_deviations)),
        contrast=float(_median(flat_deviations) / np.ptp(squares)),
        square_count=count,
    )


def white_noise_of(sample: Sample) -> NoiseModel | None:
    """A quick model of white noise, or None if the noise is clearly uneven or correlated.

    Each square's level is read from the Haar coefficients of its luma, and the model has their
    median. The answer is also None if too few squares show any noise.
    """
    squares = _squares(sample.planes[0])
    levels = _finest_deviations(squares)
    levels = np.sort(levels[levels > 0])  # without blank and hidden squares
    if len(levels) < _MIN_SQUARES:
        return None
    quartile_indices = np.arange(1, 4) * len(levels) // 4
    lower_quartile, median, upper_quartile = levels[quartile_indices].tolist()
    is_even = upper_quartile < _MAX_LEVEL_RATIO * lower_quartile

    # Averaging 2x2 pixels halves the level of white noise. Correlated noise keeps more than half.
    half_size_squares = halved(squares.reshape(-1, SQUARE, SQUARE))
    median_at_half_size = _median(_finest_deviations(half_size_squares))
    is_white = 2 * median_at_half_size < _MAX_LEVEL_RATIO * median
    return NoiseModel.white(median, len(sample.channels)) if is_even and is_white else None


def _in_noise_levels(before: Sample, after: Sample, noise: NoiseModel) -> tuple[Floats, Floats]:
    """The (N, h, w) luma of the input less its mean, and of the residual, in local noise levels.

    Each pixel is divided by the model's level there, so noise has the same level all over both.
    """
    if noise.kind == "rician":
        # Rician noise raises a signal s to a mean of about sqrt(s^2 + floor^2). The run removed
        # that bias on purpose, so it is put back here, to keep it out of the residual.
        floor = math.sqrt(math.pi / 2) * noise.sigma  # the mean magnitude of pure noise
        signals = after.channels + after.offset  # counted from true zero
        after = Sample(np.hypot(signals, floor) - after.offset)

    luma_levels: Floats | np.float32 = np.float32(noise.levels[0])
    # Whether the level depends on brightness, on place, or on the page.
    is_uneven = noise.vst or noise.level_map or noise.page_levels
    if is_uneven:
        # Luma's level is scaled by the root mean square, over the channels, of level / sigma.
        relative_levels = noise.pixel_levels(before) / noise.sigma  # (C, N, h, w)
        relative_variances = np.square(relative_levels).mean(axis=0)
        relative_variances = np.maximum(relative_variances, _MIN_RELATIVE_VARIANCE)
        luma_levels = luma_levels * np.sqrt(relative_variances, dtype=np.float32)

    noisy = before.planes[0]
    residual = noisy - after.planes[0]
    centred = noisy - np.float32(np.nanmean(noisy, dtype=float))
    return centred / luma_levels, residual / luma_levels


def _squared_scores(
    noisy: Floats, residual: Floats, is_measured: Mask, noise: NoiseModel, width: float
) -> _SquaredScores:
    """Each measured square's variance after a Gaussian blur, divided by that of blurred noise.

    `noisy` and `residual` are (N, h, w) in noise levels, and `is_measured` has an entry for each of
    their squares. `width` is the blur's standard deviation in pixels. Each square's own mean is
    subtracted, so broad shading hardly counts.
    """
    # The share of its level that the noise of luma (plane 0) keeps under this blur.
    blurred_noise_level = noise.level_after_blur(0, width) / noise.levels[0]

    def of_blurred(blurred: Floats) -> Floats:
        return _row_variances(_squares(blurred))[is_measured] / blurred_noise_level**2

    # A mirror image beyond the border would repeat the residual's noise, and so raise its scores.
    return _SquaredScores(
        of_input=of_blurred(gaussian(noisy, width)),
        of_residual=of_blurred(gaussian(residual, width, mirrors=False)),
    )


def _finest_deviations(squares: Floats) -> Floats:
    """The standard deviation of each square's finest diagonal Haar coefficients.

    A group of 2x2 pixels [[a, b], [c, d]] has the coefficient (a - b - c + d) / 2. That keeps the
    level of white noise, and little of a picture. `squares` is (count, side, side), or flattened to
    (count, side^2).
    """
    groups_per_side = math.isqrt(squares[0].size) // 2
    # (square, row of groups, top or bottom, column of groups, left or right)
    groups = squares.reshape(-1, groups_per_side, 2, groups_per_side, 2)
    top_less_bottom = groups[:, :, 0] - groups[:, :, 1]
    diagonal = (top_less_bottom[..., 0] - top_less_bottom[..., 1]) / 2
    return np.sqrt(_row_variances(diagonal.reshape(len(squares), -1)))


def _row_variances(rows: Floats) -> Floats:
    """The variance of each row, by matrix products, which are several times quicker than `var`."""
    length = rows.shape[1]
    means = rows @ np.full(length, 1 / length, rows.dtype)
    centred = rows - means[:, None]
    return np.asarray(np.einsum("ij,ij->i", centred, centred) / length)


def _row_kurtoses(rows: Floats, deviations: Floats) -> Floats:
    """The mean of ((x - mean) / deviation)^4 in each row, given each row's standard deviation."""
    standardised = (rows - rows.mean(axis=1, keepdims=True)) / deviations[:, None]
    return np.asarray(np.square(np.square(standardised)).mean(axis=1))


def _median(values: Floats) -> float:
    """The median, or the upper of two middle values. `np.median` imports the slow numpy.ma."""
    return float(np.sort(values, axis=None)[values.size // 2])


def _squares(windows: Floats) -> Floats:
    """The whole 16x16 squares of (N, h, w) windows, as the rows of a (count, 256) array."""
    window_count, height, width = windows.shape
    rows = height // SQUARE
    columns = width // SQUARE
    cropped = windows[:, : rows * SQUARE, : columns * SQUARE]
    grid = cropped.reshape(window_count, rows, SQUARE, columns, SQUARE)
    # The swap gives (window, row of squares, column of squares, y in the square, x in the square).
    return grid.swapaxes(2, 3).reshape(-1, SQUARE * SQUARE)
