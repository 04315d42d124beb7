"""The noise's variance at each brightness.

The statistic is the power of 8x8 blocks at their highest frequencies, averaged over the blocks of
one brightness with weights for how much they look like noise there. That is judged by ratios, so
unlike flatness it does not favour quiet blocks, which matters for skewed noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.noise.blocks import (
    ORDER,
    SIDE,
    band_means,
    blocks,
    means,
    stride_for,
    transform,
)
from tl1cli.noise.clipping import variance_left

BLOCKS = 4000
_BINS = 12  # by rank, and as many by value
_LOWER, _UPPER, _TOP = (ORDER > 0) & (ORDER < 7), (ORDER >= 7) & (ORDER < 10), ORDER >= 10
_HALF_BANDS = [band & (n == ORDER % 2) for band in (_LOWER, _UPPER, _TOP) for n in (0, 1)]
_GAUSSIAN_PEAKEDNESS = 1.53  # the mean square over the squared mean size
_LEAK = 1.5  # times the excess of structure over grain: how far texture may have raised the grain
_CHANCE = 0.25  # the relative variance of half a band's power, with room for skewed noise
_ORDINARY_BIN = 40  # blocks
_MODEL_ERROR = 0.05


class Profile(NamedTuple):
    """One entry per bin of brightness."""

    brightness: Floats
    variance: Floats
    """Corrected for saturation, but not for clipping at black: zero counts only look like that."""
    left_by_black: Floats
    """The share of its variance that Gaussian noise would keep, if black did clip it."""
    blocks: Floats
    """How many independent ones it rests on."""
    leak: Floats
    """Relative: by this much, texture may have raised the variance."""

    @property
    def error(self) -> Floats:
        """Relative, from chance."""
        return np.sqrt(_MODEL_ERROR**2 + _CHANCE / self.blocks)

    def misfit(self, shapes: Floats) -> tuple[Floats, Floats]:
        """For each row of variances: its best factor, and a robust cost at that factor."""
        gaps = np.log(self.variance / shapes)
        weights = np.broadcast_to(self._say / (self.error**2 + self.leak**2), gaps.shape)
        for _ in range(4):
            factor = (weights * gaps).sum(axis=-1, keepdims=True) / weights.sum(-1, keepdims=True)
            weights = self._say / (self._tolerance(gaps - factor) + (gaps - factor) ** 2 / 4)
        return np.exp(factor[..., 0]), self.cost(gaps - factor)

    def cost(self, gaps: Floats) -> Floats:
        """Of log(measured / predicted): a chi-square near 0, and Cauchy's tails beyond."""
        return np.asarray(4 * np.log1p(gaps**2 / self._tolerance(gaps) / 4) @ self._say)

    @property
    def _say(self) -> Floats:
        """A few blocks may be odd ones, whatever their spectrum; many are not."""
        return np.asarray(np.sqrt(self.blocks / _ORDINARY_BIN))

    def _tolerance(self, gaps: Floats) -> Floats:
        return np.asarray(self.error**2 + (gaps > 0) * self.leak**2)


def measure_profile(
    channel: Floats, low: float, high: float, spectrum: Floats | None = None, count: int = BLOCKS
) -> Profile | None:
    """Of about `count` blocks of (N, h, w) windows, which are NaN where unusable.

    Values run from `low` to `high`. For correlated noise, `spectrum` is its level by frequency.
    """
    stride = stride_for(channel, count)
    pixels = blocks(channel, SIDE, stride)
    saturated = means(pixels == high)
    with np.errstate(divide="ignore", invalid="ignore"):
        grain, ratio = _grain_and_structure((pixels - low) / np.float32(high - low), spectrum)
    usable = (grain.min(axis=0) > 1e-12) & np.isfinite(ratio).all(axis=0) & (saturated < 0.7)
    if np.count_nonzero(usable) < 8:
        return None
    brightness, black = means(pixels)[usable], means(pixels == low)[usable]
    grain, ratio = grain[:, usable] * (high - low) ** 2, ratio[:, usable]
    # Each half of the frequencies is weighed by the other, or chance would bias what is measured.
    weights = 1 / (1 + np.square(np.square(np.square(ratio[::-1] / 2))))
    grain /= variance_left(saturated[usable])
    bins = _bins(brightness)

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(bins, values[0] + values[1]), np.float64)

    def average(values: Floats) -> Floats:
        return total(weights * values) / total(weights)

    typical = np.exp(average(np.log(grain)))
    variance = average(np.minimum(grain, 6 * typical[bins]))  # hot pixels are white too
    overlap = max(SIDE / stride, 1) ** 1.5
    independent = np.maximum(total(weights) ** 2 / total(weights**2) / overlap, 1)
    excess = np.exp(average(np.log(ratio))) - 1.05 - np.sqrt(_CHANCE / independent)
    return Profile(
        average(brightness),
        variance,
        np.maximum(average(variance_left(black)), 0.02),
        independent,
        _LEAK * np.maximum(excess, 0),
    )


def _grain_and_structure(pixels: Floats, spectrum: Floats | None) -> tuple[Floats, Floats]:
    """(2, blocks), by halves of the frequencies: the top band's power, and a ratio that is near 1
    if that power is noise. Soft detail is no objection, since optics keep it out of that band.
    """
    sizes = np.abs(transform(pixels))
    if spectrum is not None:
        sizes *= spectrum.ravel()[_TOP].mean() / spectrum.ravel()
    halves = band_means(np.square(sizes), *_HALF_BANDS).astype(np.float64)
    lower, upper, top = halves.reshape(3, 2, -1)
    texture = upper / top  # falls from band to band
    screen = top / upper / 4
    steps = np.abs(np.diff(pixels, axis=1)).reshape(len(pixels), SIDE * (SIDE - 1))
    hard_edge = lower / top * np.clip(_peakedness(steps) - 1.15, 0, 1)
    stripes = np.square(_peakedness(sizes[:, _TOP]))
    return top, np.fmax.reduce([texture, screen, hard_edge]) * stripes


def _peakedness(sizes: Floats) -> Floats:
    """Per row: 1 for Gaussian values, and more if a few of them hold the power."""
    total = sizes @ np.ones(sizes.shape[1], np.float32)
    squares = np.einsum("ij,ij->i", sizes, sizes)
    return np.asarray(squares * (sizes.shape[1] / _GAUSSIAN_PEAKEDNESS) / (total * total))


def _bins(brightness: Floats) -> NDArray[np.intp]:
    """Each block's bin. The few bright blocks of a dark field get bins of their own."""
    ranked = np.sort(brightness)
    by_value = ranked[0] + (ranked[-1] - ranked[0]) * (np.arange(1, _BINS) / _BINS) ** 2
    edges = np.sort([*by_value, *ranked[len(ranked) * np.arange(1, _BINS) // _BINS]])
    bins = np.searchsorted(edges, brightness)
    return np.asarray(np.cumsum(np.bincount(bins) > 0)[bins] - 1)  # without the empty ones
