"""The stage for --noise-from, which subtracts a second exposure of the scene to leave its noise.

With s the scene, and n1 and n2 independent noise, the model is

    first = s + n1,    gain * second + shift = s + n2.

Their difference n1 - n2 has lost the scene, with whatever else is fixed, such as speckle or a
sensor's pattern. Scaled to the variance of n1, it is a *noise image*: pure noise like that of the
first exposure, which noise/guided.py then measures.

A stage's `forward` prepares a *block*, a tile of the image, for the solver. The first exposure is
the block's (C, ..., Y, X) `channels`, with NaN at hidden pixels. The second arrives as its `guide`,
and the noise image leaves in its place. The channels plus the block's `offset` are counted from
true zero; no offset applies to the guide. *Cells* are squares of 8x8 pixels, flattened to 64.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.blur import local_mean
from tl1cli.core.dct import dct_basis
from tl1cli.frozen import frozen
from tl1cli.noise.cell_grid import CELL, HIGH
from tl1cli.noise.estimator import is_measurable
from tl1cli.pixels.block import Block
from tl1cli.pixels.clipping import Clipping
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.sample import BlockOrSample, Sample
from tl1cli.stages import Stage
from tl1cli.stages.same_scene import MIN_CORRELATION, correlation, shows_scene, whole_cells

_MOVED = (
    "its second exposure has moved or shows another scene, so the noise was estimated from the "
    "image alone; align the two"
)
_IDENTICAL = (
    "its second exposure is a copy of it, in one channel or all, so the noise there was estimated "
    "from the image alone"
)

# Set by judgement.
_DRIFT_REACH = 12  # pixels; the radius of the local mean that is taken for a change in the light
_OUTLIER_REACH = 4  # pixels; the radius of the local mean that outliers are held against
_OUTLIER_LIMIT = 7  # times the local mean of |difference|: 5.6 deviations of Gaussian noise
_OUTLIER_ROUNDS = 2  # an outlier raises its own limit, but far less once it has been clipped
_MIN_VARIANCE_SHARE = 0.02  # so the second exposure may be up to 7 times as noisy as the first

_EQUAL_SHARE = 0.5  # of the variance, if the two are equally noisy
_PRECISION = 1e-6  # derived: a few roundings of float32, as a share of a range


class _ExposureMatch(NamedTuple):
    """How one channel of the second exposure relates to the same channel of the first."""

    first_saturation: float
    second_saturation: float
    """Where each exposure saturates, in its own units; infinite for one that does not."""
    gain: float = 1.0
    shift: float = 0.0
    """gain * second + shift has the brightness of the first."""
    variance_share: float = _EQUAL_SHARE
    """var(n1) / var(n1 - n2): the part of the difference that is the first exposure's noise."""
    median_difference: float = math.inf
    """The median of |difference| where that is not 0. Where photons are few, it is one photon.
    It is a floor on the scale by which outliers are judged, so with the default none is clipped."""

    @classmethod
    def of(cls, first: Floats, second: Floats) -> "_ExposureMatch":
        """Estimates it from (N, h, w) windows of each. What they cannot show keeps its default."""
        match = cls(_saturation(first), _saturation(second))
        is_known = ~np.isnan(match.difference(first, second))
        # Windows are measurable if they can hold one cell.
        if not (is_measurable(first.shape) and is_known.any()):
            return match

        first_cells, second_cells = whole_cells(np.where(is_known, first, np.nan), second)
        if len(first_cells):
            # The means of 8x8 cells have little noise, and so show the scene.
            gain, shift = _fit_line(second_cells.mean(axis=1), first_cells.mean(axis=1))
            # The shift is left out, since a constant has no high frequencies.
            share = _variance_share(first_cells, first_cells - gain * second_cells)
            match = match._replace(gain=gain, shift=shift, variance_share=share)

        magnitudes = np.abs(match.difference(first, second))
        nonzero = np.sort(magnitudes[magnitudes > 0])
        if len(nonzero):
            match = match._replace(median_difference=float(nonzero[len(nonzero) // 2]))
        return match

    def difference(self, first: Floats, second: Floats) -> Floats:
        """first - (gain * second + shift) as float32; NaN where either is hidden or saturated."""
        difference = (first - (self.gain * second + self.shift)).astype(np.float32)
        is_saturated = (first >= self.first_saturation) | (second >= self.second_saturation)
        difference[is_saturated] = np.nan
        return difference

    def noise_image(self, first: Floats, second: Floats) -> Floats:
        """The difference of the two, scaled to the variance of the first exposure's noise.

        Outliers such as hot pixels are clipped, and slow changes of the light are subtracted. The
        result is NaN wherever the difference is.
        """
        difference = self.difference(first, second)
        for _ in range(_OUTLIER_ROUNDS):
            local_magnitude = _local_nanmean(np.abs(difference), _OUTLIER_REACH)
            # Among sparse counts the local mean is nearly 0, but a lone photon is no outlier.
            limit = _OUTLIER_LIMIT * np.maximum(local_magnitude, self.median_difference)
            difference = difference.clip(-limit, limit)
        drift = _local_nanmean(difference, _DRIFT_REACH)
        return (difference - drift) * math.sqrt(self.variance_share)


@frozen
class SubtractSecondExposure(Stage):
    """Turns a block's guide from a second exposure into a noise image. Its channels stay."""

    matches: tuple[_ExposureMatch, ...]
    """One for each channel."""
    warning: str | None
    """Why the difference cannot serve as a noise image, if it cannot. The guide is then dropped."""
    first_offset: float
    """The offset of the sample in which the matches were fitted. A block may have another."""
    second_minimum: float
    """What is subtracted from the second exposure, so that float32 keeps its noise even if it lies
    on a large pedestal."""

    # `local_mean` applies its box twice.
    footprint = Footprint(halo=(0, 2 * _DRIFT_REACH, 2 * _DRIFT_REACH))

    @classmethod
    def fit(cls, blocks: Sequence[Block]) -> "SubtractSecondExposure":
        """Matches the two exposures in these blocks, and checks that they differ by noise alone."""
        minima = [np.fmin.reduce(_second_exposure(block), axis=None) for block in blocks]
        second_minimum = float(np.nan_to_num(np.fmin.reduce(minima)))
        sample = Sample.of(
            [replace(block, guide=_second_exposure(block) - second_minimum) for block in blocks]
        ).pages

        matches = []
        differences = []
        for first, second in zip(sample.channels, _second_exposure(sample), strict=True):
            match = _ExposureMatch.of(first, second)
            matches.append(match)
            differences.append(match.difference(first, second))
        warning = _why_unusable(sample, np.stack(differences))
        return cls(tuple(matches), warning, sample.offset, second_minimum)

    def forward(self, block: Block) -> Block:
        """The block with a noise image for its guide, or with none and a warning in its log."""
        if self.warning:
            block.log.warnings.append(self.warning)
            return replace(block, guide=None)
        # Both exposures are brought to the units in which they were matched.
        firsts = block.channels + (block.offset - self.first_offset)
        seconds = _second_exposure(block) - self.second_minimum
        noise_images = [
            match.noise_image(first, second)
            for match, first, second in zip(self.matches, firsts, seconds, strict=True)
        ]
        return replace(block, guide=np.stack(noise_images))


def _second_exposure(seen: BlockOrSample) -> Floats:
    assert seen.guide is not None
    return seen.guide


def _why_unusable(sample: Sample, differences: Floats) -> str | None:
    """The warning for (C, N, h, w) differences that hold nothing, or more than noise; else None.

    They hold nothing if they are mere rounding beside the sample's spread, its range of values.
    """
    largest = np.fmax.reduce(np.abs(differences), axis=None)
    if sample.spread and largest < _PRECISION * sample.spread:
        return _IDENTICAL
    # The channels are summed, which leaves (N, h, w).
    if shows_scene(sample.channels.sum(axis=0), differences.sum(axis=0)):
        return _MOVED
    return None


def _saturation(windows: Floats) -> float:
    """The value from which pixels count as saturated, or infinity if none pile up at the maximum.

    It lies just below that maximum, so that saturated pixels still reach it after the rounding that
    a change of offset brings.
    """
    low, high = Sample(windows).extremes
    # `Clipping.high` is the maximum if values pile up there, and infinite otherwise.
    is_clipped = high > low and Clipping.of(windows).high == high
    return high - _PRECISION * (high - low) if is_clipped else math.inf


def _fit_line(x: Floats, y: Floats) -> tuple[float, float]:
    """The slope and the intercept of y = slope * x + intercept, by the reduced major axis.

    That slope is std(y) / std(x), with the sign of the correlation. Least squares would give too
    flat a line, since x is noisy too. Weakly correlated values, as of an even field, get a slope
    of 1.
    """
    r = correlation(x, y)
    slope = math.copysign(y.std() / x.std(), r) if abs(r) > MIN_CORRELATION else 1.0
    return slope, float(y.mean() - slope * x.mean())


def _variance_share(first_cells: Floats, difference_cells: Floats) -> float:
    """var(n1) / var(n1 - n2), from (count, 64) cells of the first exposure and of the difference.

    Those are s + n1 and n1 - n2, so their covariance is var(n1). It and the difference's variance
    are taken over the cells' high DCT frequencies, where the scene disturbs them least. The ratio
    is kept between _MIN_VARIANCE_SHARE and 1.
    """
    # The Kronecker product is the 2-D DCT of a flattened cell, with a row for each frequency. HIGH
    # picks the finer half or so of those rows, and the transpose is (64 pixels, frequencies).
    to_high_frequencies = np.kron(dct_basis(CELL), dct_basis(CELL))[HIGH].T
    fine_first = first_cells @ to_high_frequencies
    fine_difference = difference_cells @ to_high_frequencies
    variance = np.square(fine_difference).sum()
    if not variance:
        return _EQUAL_SHARE
    covariance = (fine_first * fine_difference).sum()
    return float(np.clip(covariance / variance, _MIN_VARIANCE_SHARE, 1))


def _local_nanmean(values: Floats, reach: int) -> Floats:
    """The local mean along Y and X of the values that are not NaN; 0 where none is nearby.

    Its kernel is a box of radius `reach`, applied twice.
    """
    is_known = ~np.isnan(values)
    known_share = local_mean(is_known.astype(np.float32), reach)
    mean_with_zeros = local_mean(np.where(is_known, values, 0), reach)
    return np.asarray(mean_with_zeros / np.maximum(known_share, _PRECISION))
