"""Holds what was removed from an image against its noise model, with no clean image.

This is the test that stages/residual.py makes of each pixel, summed over squares. A *score* is the
luma after a Gaussian blur, over the deviation that noise alone has after it. So pure noise scores
1, a residual that holds structure scores more, and one that left the noise behind scores less.
"""

import math
from typing import NamedTuple

import numpy as np

from tl1cli.core.blur import gaussian
from tl1cli.core.halving import halved
from tl1cli.core.penalties import Floats
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.sample import Sample
from tl1cli.stages.residual import SPOT_WIDTH

SQUARE = 16
"""The side of the squares, in pixels."""

_FEWEST_SQUARES = 9
_FLAT_SHARE = 0.25
_BUSY_SHARE = 0.5
_GRAIN_WIDTH = SPOT_WIDTH / 2  # even the best result keeps much of the noise that is coarser
_WIDTHS = (SPOT_WIDTH, _GRAIN_WIDTH)
_LEAST_VARIANCE = 0.02  # of a pixel's noise, as a share of its mean
_ALIKE = 1.3  # a ratio of levels that chance and a little texture explain
_BLANK = 0.2  # in noise levels; a square that deviates less is clipped, filled or compressed


class Evidence(NamedTuple):
    excess: float
    """The residual's score in the busy squares."""
    removed_share: float
    """Of the deviation of the noise in the flat squares."""
    grain: float
    """The input's score in the flat squares at the highest frequencies, where a picture has little
    and noise has as much as anywhere. It is about 1 if the model is right."""
    texture: float
    """The input's score in those squares after the blur. For noise it equals `grain`, whatever its
    level. For a picture it is far more."""
    kurtosis: float
    """Of the input in a typical flat square: 3 for Gaussian noise, and 1 for black and white."""
    contrast: float
    """That square's deviation, as a share of the range of all the input."""
    squares: int
    """How many were counted."""


def gather(before: Sample, after: Sample, noise: NoiseModel) -> Evidence | None:
    """From the same windows of an image and its result. None if they show too little noise."""
    if not noise.levels[0]:
        return None
    noisy, residual = _in_noise_levels(before, after, noise)
    noisy_squares = _squares(noisy)
    variances = _variances(noisy_squares)
    is_counted = variances > _BLANK**2  # false if any pixel is hidden
    count = int(is_counted.sum())
    if count < _FEWEST_SQUARES:
        return None
    for each in (noisy, residual):
        each[~np.isfinite(each)] = 0
    passed = {width: noise.level_after_blur(0, width) / noise.levels[0] for width in _WIDTHS}

    def of_input(width: float) -> Floats:
        """The variance of the scores within each square, which leaves out broad shading."""
        return _variances(_squares(gaussian(noisy, width)))[is_counted] / passed[width] ** 2

    def of_residual(width: float) -> Floats:
        """A mirror image beyond the border would repeat the noise, and so raise the scores."""
        blurred = gaussian(residual, width, mirrors=False)
        return _variances(_squares(blurred))[is_counted] / passed[width] ** 2

    activity = of_input(SPOT_WIDTH)
    by_activity = np.argsort(activity)
    flat = by_activity[: int(_FLAT_SHARE * count)]
    busy = by_activity[-int(_BUSY_SHARE * count) :]

    removed = of_residual(SPOT_WIDTH)
    excess = removed[busy].mean()
    if noise.is_correlated:  # the model often understates it, as the flat squares then show
        excess /= max(removed[flat].mean(), 1)

    # Flat squares can hold less noise than the model says. If they hold more, that is texture.
    removable = min(of_input(_GRAIN_WIDTH)[flat].mean(), 1)
    removed_share = of_residual(_GRAIN_WIDTH)[flat].mean() / removable

    counted = noisy_squares[is_counted]
    ground = counted[flat]
    deviations = np.sqrt(variances[is_counted][flat, None])
    if deviations.mean() * noise.sigma < before.quantum:  # the result's rounding hides the residual
        return None
    standardised = (ground - ground.mean(axis=1, keepdims=True)) / deviations
    return Evidence(
        excess=float(np.sqrt(excess)),
        removed_share=float(np.sqrt(removed_share)),
        grain=_median(_finest_deviations(ground)) * noise.levels[0] / noise.finest,
        texture=float(np.sqrt(_median(activity[flat]))),
        kurtosis=_median(np.square(np.square(standardised)).mean(axis=1)),
        contrast=float(_median(deviations) / np.ptp(counted)),
        squares=count,
    )


def white_noise_of(sample: Sample) -> NoiseModel | None:
    """At a glance, from luma's finest detail. None if that is plainly uneven or correlated.

    Levels are standard deviations on the [0, 1] scale, one for each square.
    """
    squares = _squares(sample.planes[0])
    levels = _finest_deviations(squares)
    levels = np.sort(levels[levels > 0])  # without blank and hidden squares
    if len(levels) < _FEWEST_SQUARES:
        return None
    quartiles = np.arange(1, 4) * len(levels) // 4
    quiet, typical, loud = levels[quartiles].tolist()
    is_even = loud < _ALIKE * quiet

    # Means of 2 x 2 pixels have half the level of white noise, and more of correlated noise.
    halves = halved(squares.reshape(-1, SQUARE, SQUARE))
    typical_of_halves = _median(_finest_deviations(halves))
    is_white = 2 * typical_of_halves < _ALIKE * typical
    return NoiseModel.flat(typical, len(sample.channels)) if is_even and is_white else None


def _in_noise_levels(before: Sample, after: Sample, noise: NoiseModel) -> tuple[Floats, Floats]:
    """The luma of the input and of the residual, each pixel over its own noise level."""
    if noise.kind == "rician":  # its floor was meant to go, so it is no part of the residual
        floor = math.sqrt(math.pi / 2) * noise.sigma  # the mean magnitude of pure noise
        after = Sample(np.hypot(after.channels + after.offset, floor) - after.offset)
    luma_levels: Floats | np.float32 = np.float32(noise.levels[0])
    if noise.vst or noise.level_map or noise.page_levels:
        relative_levels = noise.pixel_levels(before) / noise.sigma
        relative_variance = np.maximum(np.square(relative_levels).mean(axis=0), _LEAST_VARIANCE)
        luma_levels = luma_levels * np.sqrt(relative_variance, dtype=np.float32)
    noisy = before.planes[0]
    residual = noisy - after.planes[0]
    centred = noisy - np.float32(np.nanmean(noisy, dtype=float))
    return centred / luma_levels, residual / luma_levels


def _finest_deviations(squares: Floats) -> Floats:
    """Of each square's diagonal Haar coefficients, which for white noise is that of its pixels."""
    half = math.isqrt(squares[0].size) // 2
    pairs = squares.reshape(-1, half, 2, half, 2)
    down = pairs[:, :, 0] - pairs[:, :, 1]
    diagonal = (down[..., 0] - down[..., 1]) / 2
    return np.sqrt(_variances(diagonal.reshape(len(squares), -1)))


def _variances(rows: Floats) -> Floats:
    """Of each row. Products are several times quicker than NumPy's `var`."""
    length = rows.shape[1]
    gaps = rows - (rows @ np.full(length, 1 / length, rows.dtype))[:, None]
    return np.asarray(np.einsum("ij,ij->i", gaps, gaps) / length)


def _median(values: Floats) -> float:
    """The upper one of an even number. NumPy's own imports numpy.ma, which slows a short run."""
    return float(np.sort(values, axis=None)[values.size // 2])


def _squares(windows: Floats) -> Floats:
    """The whole squares of (N, h, w) windows, each as a row."""
    count, height, width = windows.shape
    rows = height // SQUARE
    columns = width // SQUARE
    grid = windows[:, : rows * SQUARE, : columns * SQUARE]
    grid = grid.reshape(count, rows, SQUARE, columns, SQUARE)
    return grid.swapaxes(2, 3).reshape(-1, SQUARE * SQUARE)
