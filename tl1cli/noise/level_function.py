"""The noise level function: how the noise's variance grows with brightness (Foi et al. 2008)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats

_BINS = 12  # by rank, and as many by value
_ERROR = 0.15  # of a bin's log variance
_POWERS = np.array([1, 0.5, 1.4, 1.8])
_OTHER_POWER = 2  # photon noise has the power 1; another must fit this many times better
_COUNT_SLACK = 0.6  # of misfit: a variance that about equals the mean is no coincidence
_DEPTHS = np.geomspace(2e-4, 4, 48)  # of black below the darkest bin, in spans of brightness


def brightness_bins(brightness: Floats) -> NDArray[np.intp]:
    """Each cell's bin. The few bright cells of a dark field get bins of their own."""
    ranked, steps = np.sort(brightness), np.arange(1, _BINS) / _BINS
    by_value = ranked[0] + (ranked[-1] - ranked[0]) * steps**2
    edges = np.sort([*by_value, *ranked[(len(ranked) * steps).astype(int)]])
    bins = np.searchsorted(edges, brightness)
    return np.asarray(np.cumsum(np.bincount(bins) > 0)[bins] - 1)  # without the empty ones


class Profile(NamedTuple):
    """One entry per bin of brightness."""

    brightness: Floats
    variance: Floats
    cells: Floats
    """How many it rests on."""

    def misfit(self, variances: Floats) -> Floats:
        """Of each row of predictions: a mean square near 0, with Cauchy's tails beyond."""
        gaps = np.log(self.variance / variances) / _ERROR
        return np.asarray(np.log1p(gaps * gaps) @ self._say / self._say.sum())

    def factors(self, shapes: Floats) -> Floats:
        """For each row, the factor that about minimises its misfit."""
        gaps = np.log(self.variance / shapes)
        weights = np.broadcast_to(self._say, gaps.shape)
        for _ in range(4):
            centre = (weights * gaps).sum(-1, keepdims=True) / weights.sum(-1, keepdims=True)
            weights = self._say / (_ERROR**2 + (gaps - centre) ** 2)
        return np.asarray(np.exp(centre))

    @property
    def even_misfit(self) -> float:
        """That of the best single level."""
        one_level = np.ones((1, len(self.cells)))
        return float(self.misfit(self.factors(one_level) * one_level)[0])

    @property
    def _say(self) -> Floats:
        return np.sqrt(self.cells)


class NoiseLevelFunction(NamedTuple):
    """variance = factor * (brightness - black) ** power, measured down to `darkest`."""

    factor: float
    black: float
    power: float
    darkest: float
    is_count: bool = False

    @classmethod
    def of(cls, profile: Profile, step: float, zero: float) -> "NoiseLevelFunction":
        """By a search over the power and black. Plain counts would have this `step` and `zero`."""
        darkest = float(profile.brightness[0])
        span = max(float(profile.brightness[-1]) - darkest, float(np.sqrt(profile.variance.max())))
        shapes = (profile.brightness - darkest + span * _DEPTHS[:, None]) ** _POWERS[:, None, None]
        factors = profile.factors(shapes)
        misfits = profile.misfit(factors * shapes)
        if darkest > zero:
            as_counts = profile.misfit(step * (profile.brightness - zero))
            # Under a photon a pixel, a cell's brightness is itself noise, and shows no law.
            if as_counts < misfits.min() + _COUNT_SLACK or profile.brightness[-1] - zero < step:
                return cls(step, zero, 1, zero + step / 20, is_count=True)
        misfits[1:] = _OTHER_POWER * misfits[1:] + _ERROR
        power, depth = np.unravel_index(misfits.argmin(), misfits.shape)
        black = darkest - span * float(_DEPTHS[depth])
        return cls(float(factors[power, depth, 0]), black, float(_POWERS[power]), darkest)

    def variance(self, brightness: Floats) -> Floats:
        above = np.maximum(brightness, self.darkest) - self.black
        return np.asarray(self.factor * above**self.power)
