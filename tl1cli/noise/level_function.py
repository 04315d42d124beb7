"""The noise level function: how the noise's variance grows with brightness (Foi et al. 2008).

The function is a power law, variance = factor * (brightness - black)^power. Photon noise has the
power 1, and its factor is the detector's gain. Speckle has a higher power. The law is fitted to a
`VarianceProfile`, which is the variance as measured in bins of brightness. *Plain counts* are
pixels in which each photon is one grey level, so that their law has nothing left to fit.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats

# All of these are set by judgement.
_BINS = 12  # of each of the two sets that `brightness_bins` merges
_LOG_VARIANCE_ERROR = 0.15  # what a bin's log variance is commonly off by
_REWEIGHTING_ROUNDS = 4

# The grid that is searched. Photon noise comes first.
_POWERS = np.array([1, 0.5, 1.4, 1.8])
# How far black lies below the darkest bin, as a multiple of the range of brightness.
_BLACK_DEPTHS = np.geomspace(2e-4, 4, 48)
# To favour photon noise, any power but 1 competes with the misfit 2 * its own + 0.15.
_OTHER_POWER_FACTOR = 2
_OTHER_POWER_PENALTY = 0.15
# Plain counts are taken even if their misfit is so much higher than the best law's. They have no
# free parameter, so a rough fit is no coincidence.
_COUNT_MISFIT_ALLOWANCE = 0.6
_MAX_PIXELS_PER_PHOTON = 20  # the law of plain counts is trusted down to 1/20 photon a pixel


def brightness_bins(brightness: Floats) -> NDArray[np.intp]:
    """The bin of each value in a 1-D array of brightnesses, from 0 up and with none left empty.

    Two sets of edges are merged. Those at quantiles follow the bulk of the values. Those at fixed
    places in the range, closer at its dark end, give the few bright cells of a dark field bins of
    their own.
    """
    ranked = np.sort(brightness)
    fractions = np.arange(1, _BINS) / _BINS
    edges_by_rank = ranked[(len(ranked) * fractions).astype(int)]
    edges_by_value = ranked[0] + (ranked[-1] - ranked[0]) * fractions**2
    edges = np.sort(np.concatenate([edges_by_value, edges_by_rank]))

    bins = np.searchsorted(edges, brightness)
    is_occupied = np.bincount(bins) > 0
    renumbered = np.cumsum(is_occupied) - 1
    return np.asarray(renumbered[bins])


class VarianceProfile(NamedTuple):
    """The noise's measured variance against brightness, with one entry for each bin."""

    brightness: Floats
    """The mean brightness, from the darkest bin up."""
    variance: Floats
    cells: Floats
    """How many cells of 8x8 pixels the variance rests on. Doubtful cells count as fractions."""

    def misfit(self, variances: Floats) -> Floats:
        """How badly (..., bins) predicted variances fit the measured ones, as (...) numbers.

        It is the mean over the bins, weighted by sqrt(cells), of Cauchy's loss,

            log(1 + (log(measured / predicted) / 0.15)^2).

        That is 0 for a perfect fit, and 0.7 if every bin is off by 16%. It grows only slowly
        beyond, so a bin that is spoilt by texture does not decide.
        """
        residuals = np.log(self.variance / variances) / _LOG_VARIANCE_ERROR
        losses = np.log1p(residuals * residuals)
        return np.asarray(losses @ self._bin_weights / self._bin_weights.sum())

    def best_factors(self, curves: Floats) -> Floats:
        """For (..., bins) curves, the (..., 1) factors c that about minimise misfit(c * curve).

        log c is a robust mean of log(measured / curve), by iteratively reweighted least squares.
        For Cauchy's loss, a residual r has its bin's weight times 1 / (0.15^2 + r^2).
        """
        log_ratios = np.log(self.variance / curves)
        weights = np.broadcast_to(self._bin_weights, log_ratios.shape)
        for _ in range(_REWEIGHTING_ROUNDS):
            weighted_sum = (weights * log_ratios).sum(axis=-1, keepdims=True)
            log_factors = weighted_sum / weights.sum(axis=-1, keepdims=True)
            residuals = log_ratios - log_factors
            weights = self._bin_weights / (_LOG_VARIANCE_ERROR**2 + residuals**2)
        return np.asarray(np.exp(log_factors))

    @property
    def even_misfit(self) -> float:
        """The misfit of the best constant variance.

        A law must beat this for the noise to count as growing with brightness.
        """
        constant = np.ones((1, len(self.cells)))  # (1 curve, bins)
        return float(self.misfit(self.best_factors(constant) * constant)[0])

    @property
    def _bin_weights(self) -> Floats:
        """The root of the number of cells, so that a large background does not outvote the rest."""
        return np.sqrt(self.cells)


class NoiseLevelFunction(NamedTuple):
    """The law variance = factor * (brightness - black)^power, in the image's own units."""

    factor: float
    black: float
    """The brightness at which the variance would be 0."""
    power: float
    darkest: float
    """The lowest brightness at which the law is known to hold. It lies above `black`."""
    is_count: bool = False
    """Whether the pixels are plain counts, with one grey level for each photon."""

    @classmethod
    def of(cls, profile: VarianceProfile, step: float, zero: float) -> "NoiseLevelFunction":
        """The law that fits a profile: that of plain counts if it will do, or else the best one.

        `step` is the size of one grey level, and `zero` the brightness that a stored 0 has. Plain
        counts follow Poisson's law, variance = step * (brightness - zero).

        Otherwise the power and black are searched on a grid, with the best factor for each pair.
        """
        darkest = float(profile.brightness[0])
        brightest = float(profile.brightness[-1])
        # An image of one brightness has no range, so its noise level sets the scale of the search.
        span = max(brightest - darkest, float(np.sqrt(profile.variance.max())))
        above_black = profile.brightness - darkest + span * _BLACK_DEPTHS[:, None]
        curves = above_black ** _POWERS[:, None, None]  # (powers, depths, bins)
        factors = profile.best_factors(curves)  # (powers, depths, 1)
        misfits = profile.misfit(factors * curves)  # (powers, depths)

        if _fits_plain_counts(profile, step, zero, rival_misfit=misfits.min()):
            faintest = zero + step / _MAX_PIXELS_PER_PHOTON
            return cls(factor=step, black=zero, power=1, darkest=faintest, is_count=True)

        misfits[1:] = _OTHER_POWER_FACTOR * misfits[1:] + _OTHER_POWER_PENALTY
        best_power, best_depth = np.unravel_index(misfits.argmin(), misfits.shape)
        return cls(
            factor=float(factors[best_power, best_depth, 0]),
            black=darkest - span * float(_BLACK_DEPTHS[best_depth]),
            power=float(_POWERS[best_power]),
            darkest=darkest,
        )

    def variance(self, brightness: Floats) -> Floats:
        """The noise's variance at each brightness. Below `darkest` it stays at its value there."""
        above_black = np.maximum(brightness, self.darkest) - self.black
        return np.asarray(self.factor * above_black**self.power)


def _fits_plain_counts(
    profile: VarianceProfile, step: float, zero: float, rival_misfit: float
) -> bool:
    """Whether to take variance = step * (brightness - zero), and not the best law on the grid.

    `step` is one grey level, `zero` the brightness of a stored 0, and `rival_misfit` that law's.
    """
    if not float(profile.brightness[0]) > zero:  # counts would have no variance there
        return False
    # If even the brightest bin has under a photon a pixel, the measured brightness is itself
    # mostly noise. No law can then be fitted, and counts are assumed.
    if profile.brightness[-1] - zero < step:
        return True
    count_misfit = profile.misfit(step * (profile.brightness - zero))
    return bool(count_misfit < rival_misfit + _COUNT_MISFIT_ALLOWANCE)
