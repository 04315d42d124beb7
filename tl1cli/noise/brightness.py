"""The noise's variance at each brightness, and the law that explains it best.

The statistic is the high-frequency power of 8x8 blocks, averaged over the blocks of one brightness
with weights for how white their spectrum is. Whiteness is a ratio, so unlike flatness it does not
favour quiet blocks, which matters for skewed noise; and texture is rarely white.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.noise.blocks import (
    HIGH,
    ORDER,
    SIDE,
    band_means,
    blocks,
    means,
    power_spectra,
    stride_for,
)
from tl1cli.noise.clipping import variance_left

_BLOCKS = 4000
_BINS = 12  # by rank, and as many by value
_MIDDLE = (ORDER >= 3) & ~HIGH  # a picture's detail, without its shading
_HALF_BANDS = [band & (parity == ORDER % 2) for band in (_MIDDLE, HIGH) for parity in (0, 1)]
_LEAK = 1.5  # times the excess of structure over grain: how far texture may have raised the grain
_CHANCE = 0.2  # the relative variance of half a band's power, with room for skewed noise
_MODEL_ERROR = 0.05
_POWERS = np.array([1, 0.5, 1.4, 1.8])
_OTHER_POWER_COST = 4  # photon noise has the power 1
_FIT_COST = 4  # what two free numbers gain by chance
_DEPTHS = np.geomspace(2e-4, 4, 48)  # of black below the darkest bin, in spans of brightness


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
        weights = np.broadcast_to(1 / (self.error**2 + self.leak**2), gaps.shape)
        for _ in range(4):
            factor = (weights * gaps).sum(axis=-1, keepdims=True) / weights.sum(-1, keepdims=True)
            weights = 1 / (self._tolerance(gaps - factor) + (gaps - factor) ** 2 / 4)
        return np.exp(factor[..., 0]), self.cost(gaps - factor)

    def cost(self, gaps: Floats) -> Floats:
        """Of log(measured / predicted): a chi-square near 0, and Cauchy's tails beyond."""
        return np.asarray(4 * np.log1p(gaps**2 / self._tolerance(gaps) / 4).sum(axis=-1))

    def _tolerance(self, gaps: Floats) -> Floats:
        return np.asarray(self.error**2 + (gaps > 0) * self.leak**2)


class Law(NamedTuple):
    """variance = factor * (brightness - black) ** power, measured down to `darkest`."""

    factor: float
    black: float
    power: float
    darkest: float
    evidence: float
    """How much better it fits than one level does, in units of chi-square."""
    is_count: bool = False
    """Whether the values are plain photon counts, so that the law holds all the way to zero."""


def measure_profile(channel: Floats, low: float, high: float, tilt: float) -> Profile | None:
    """Of (N, h, w) windows with NaN where unusable, whose values run from `low` to `high`.

    `tilt` is the ratio of middle to high power in the noise itself: 1 if it is white.
    """
    stride = stride_for(channel, _BLOCKS)
    pixels = blocks(channel, SIDE, stride)
    halves = band_means(power_spectra(pixels), *_HALF_BANDS)
    saturated, black = means(pixels == high), means(pixels == low)
    usable = (halves.min(axis=0) > 1e-12 * (high - low) ** 2) & (saturated < 0.7)
    if np.count_nonzero(usable) < 8:
        return None
    brightness, black = means(pixels)[usable], black[usable]
    structure, grain = halves[:, usable].astype(np.float64).reshape(2, 2, -1)
    ratio = structure / grain / tilt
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
    count = np.maximum(total(weights) ** 2 / total(weights**2) / overlap, 1)
    excess = np.exp(average(np.log(ratio))) - 1 - np.sqrt(_CHANCE / count)
    return Profile(
        average(brightness),
        variance,
        np.maximum(average(variance_left(black)), 0.02),
        count,
        _LEAK * np.maximum(excess, 0),
    )


def _bins(brightness: Floats) -> NDArray[np.intp]:
    """Each block's bin. The few bright blocks of a dark field get bins of their own."""
    ranked = np.sort(brightness)
    by_value = ranked[0] + (ranked[-1] - ranked[0]) * (np.arange(1, _BINS) / _BINS) ** 2
    edges = np.union1d(by_value, ranked[len(ranked) * np.arange(1, _BINS) // _BINS])
    return np.unique(np.searchsorted(edges, brightness), return_inverse=True)[1]


def fit_law(profile: Profile, counts: tuple[float, float]) -> Law:
    """The best power law, by a search over its power and its black.

    `counts` is the (step, zero) of the values. Plain counts need no fit, so they win a tie.
    """
    darkest = float(profile.brightness[0])
    span = max(float(profile.brightness[-1]) - darkest, float(np.sqrt(profile.variance.max())))
    above_black = profile.brightness - darkest + span * _DEPTHS[:, None]
    factors, costs = profile.misfit(above_black ** _POWERS[:, None, None])
    costs[1:] += _OTHER_POWER_COST
    power, depth = np.unravel_index(costs.argmin(), costs.shape)
    even = profile.misfit(np.stack([profile.left_by_black, np.ones_like(profile.variance)]))[1]
    step, zero = counts
    if darkest > zero:
        cost = profile.cost(np.log(profile.variance / step / (profile.brightness - zero)))
        if cost < costs.min() + _FIT_COST:
            return Law(
                step, zero, 1, zero + step / 20, float(even.min() - cost) + 2 * _FIT_COST, True
            )
    return Law(
        float(factors[power, depth]),
        darkest - span * float(_DEPTHS[depth]),
        float(_POWERS[power]),
        darkest,
        float(even.min() - costs.min()),
    )
