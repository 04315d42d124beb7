"""Finds how the noise of a series depends on brightness, by choosing among three laws:

    constant  variance = c
    photons   variance = c (signal - black)
    Rician    variance = sigma^2 xi(signal / sigma), that of MRI magnitudes (see noise/rician.py)

A *series* is many images (*pages*) of one scene. The data are small *windows* of it, which a
low-rank fit has split into signal and residual. A *sample* is one voxel on one page. Each page of
each window gets its own factor c or sigma, so samples are compared only with others of that page
and window. Thus noise that varies with place, as in parallel MRI, or from page to page, is not
taken for noise that grows with brightness.

`zero` is the value that stands for no signal at all. *Black* is the fitted value at which the
photon law's variance would be 0: a camera's offset raises it above `zero`, and read noise, which
adds a constant variance, lowers it. In MRI, *air* is where there is no signal, and *tissue* is
where the signal is far above the noise.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.sampling import random_picks
from tl1cli.noise.level_function import NoiseLevelFunction
from tl1cli.noise.photons import ANSCOMBE_SHIFT
from tl1cli.noise.rician import is_coil_floor, relative_variance

# The fit of a law. All of these are set by judgement.
_MAX_ROWS = 800  # pages of windows that a law is fitted to. It bounds the time taken.
_RICIAN_ROUNDS = 3  # of the fixed-point iteration for sigma
_DARKEST_QUANTILE = 0.01  # of the fitted signal
_BRIGHTEST_QUANTILE = 0.999
# The black levels that are tried lie so far below the darkest signal, in units of the range from
# the darkest to the brightest.
_BLACK_DEPTHS = np.geomspace(0.002, 2, 16)
_MIN_PHOTONS = 1e-3  # above black: the faintest signal down to which the photon law is extended
# By how much one law's deviance must be below another's, for it to count as better.
_MIN_DEVIANCE_GAP = 30  # rules out chance
_MIN_DEVIANCE_GAP_PER_SAMPLE = 0.002  # rules out a dependence too weak to matter

# Derived: where there is no signal (in air), magnitudes follow the Rayleigh law.
_RAYLEIGH_MEAN_OVER_DEVIATION = 1.91  # sqrt(pi / (4 - pi))
_RAYLEIGH_SKEWNESS = 0.63
# The test for air. All of these are set by judgement.
_RAYLEIGH_TOLERANCE = 0.15  # on either of those two
_MAX_AIR_BRIGHTNESS = 2.3  # in standard deviations of the window's noise; air itself has 1.91
_MIN_AIR_SAMPLES = 100  # in a window, for their moments to mean something
_MIN_AIR_VALUES = 20  # distinct ones. A few photons have nearly the same moments, but fewer values.
_MIN_AIR_WINDOW_SHARE = 0.03
# In standard deviations. Above this brightness, the variance of a magnitude hardly grows any more.
_MIN_TISSUE_BRIGHTNESS = 4


class FittedWindows(NamedTuple):
    """Some windows of a series with their low-rank fit, as (windows, voxels, pages) arrays."""

    noisy: Floats
    signal: Floats
    variance: Floats
    """A rough estimate of the noise's variance, from each sample's own residual."""
    valid: Mask
    """(windows, voxels, 1): the voxels that have noise, as masked ones do not."""


class _Rows(NamedTuple):
    """The fields of `FittedWindows` as (rows, voxels), in which a row is one page of one window.

    A `law` is an array of the same shape: the variance at each sample, up to a factor for each row.
    """

    signal: Floats
    variance: Floats
    counted: Mask
    """The samples that take part in a fit."""

    @classmethod
    def of(cls, windows: list[FittedWindows]) -> "_Rows":
        """A bounded number of rows, picked at random. Valid voxels count if their row has noise."""
        voxel_count = windows[0].valid.shape[1]  # the same in all, as a sample's boxes are alike
        row_count = sum(part.signal.size for part in windows) // voxel_count
        picks = random_picks(row_count, _MAX_ROWS)

        def picked_rows(arrays: list[NDArray[Any]]) -> NDArray[Any]:
            # Each (windows, voxels, pages) array becomes (windows x pages, voxels).
            all_rows = np.concatenate([array.mT.reshape(-1, voxel_count) for array in arrays])
            return all_rows[picks]

        signal = picked_rows([part.signal for part in windows])
        variance = picked_rows([part.variance for part in windows])
        valid = picked_rows([np.broadcast_to(part.valid, part.signal.shape) for part in windows])
        row_has_noise = variance.sum(axis=1, keepdims=True) > 0
        return cls(signal, variance, counted=valid & row_has_noise)

    def means(self, values: Floats) -> Floats:
        """The mean of each row of `values` over its counted samples, or 0 if it has none."""
        counts = np.maximum(self.counted.sum(axis=1), 1)
        return np.asarray((values * self.counted).sum(axis=1) / counts)

    def factors(self, law: Floats) -> Floats:
        """Each row's maximum-likelihood factor on the law: the mean of variance / law."""
        return self.means(self.variance / law)

    def deviance(self, law: Floats) -> float:
        """How badly a law fits: -2 log-likelihood of Gaussian residuals, up to a constant.

        That is the sum over the counted samples of log(c law) + variance / (c law). With each row's
        best factor c, the second terms add up to the number of samples, so they are left out.
        """
        factors = self.factors(law)
        factors = np.where(factors > 0, factors, 1)  # a row without counted samples has 0
        log_variances = np.log(law * factors[:, None])
        return float(np.vdot(log_variances, self.counted))

    def constant_law(self) -> Floats:
        """The law of a variance that is the same at any brightness."""
        return np.ones_like(self.signal)

    def rician_law(self, zero: float) -> Floats:
        """The law xi: each magnitude's variance as a share of its row's sigma^2.

        It depends on the mean magnitude, `signal` - `zero`, in units of sigma, and sigma^2 is the
        row's factor on this very law. So the two are found by a fixed-point iteration (Koay and
        Basser 2006).
        """
        law = self.constant_law()
        for _ in range(_RICIAN_ROUNDS):
            sigmas = np.sqrt(self.factors(law))[:, None]
            magnitudes_in_sigmas = (self.signal - zero) / np.where(sigmas > 0, sigmas, 1)
            law = relative_variance(magnitudes_in_sigmas)
        return law


def photon_law(
    windows: list[FittedWindows], zero: float, *, is_known: bool
) -> NoiseLevelFunction | None:
    """The law variance = gain (signal - black) that fits best, or None if it is not photon noise.

    Unless the noise `is_known` to be that of photons, this law must fit clearly better than a
    constant variance, and than the Rician law if the values could be magnitudes.
    """
    rows = _Rows.of(windows)
    rival_laws = []
    if not is_known:
        rival_laws.append(rows.constant_law())
        may_be_magnitudes = all(part.noisy.min() >= zero for part in windows)
        if may_be_magnitudes:
            rival_laws.append(rows.rician_law(zero))
    return _fit_photon_law(rows, zero, rival_laws)


def _fit_photon_law(
    rows: _Rows, zero: float, rival_laws: list[Floats]
) -> NoiseLevelFunction | None:
    """Fits variance = gain (signal - black) to the rows. The gain is the median of their factors.

    The result is None if the rows show no range of brightness, or if one of the rival laws fits
    better or nearly as well.
    """
    if not rows.counted.any():
        return None
    quantiles = (_DARKEST_QUANTILE, _BRIGHTEST_QUANTILE)
    darkest, brightest = np.quantile(rows.signal[rows.counted], quantiles).tolist()
    if brightest <= darkest:
        return None
    # Every black that is tried lies below `darkest`, so this keeps the law above 0.
    floored_signal = np.maximum(rows.signal, darkest)
    black = _best_black(rows, floored_signal, darkest, brightest, zero)
    law = floored_signal - black

    required_gap = max(_MIN_DEVIANCE_GAP, _MIN_DEVIANCE_GAP_PER_SAMPLE * rows.counted.sum())
    deviance = rows.deviance(law)
    if any(rows.deviance(rival) < deviance + required_gap for rival in rival_laws):
        return None

    is_counted_row = rows.counted.any(axis=1)
    gain = float(np.median(rows.factors(law)[is_counted_row]))
    # Noisy samples reach below the darkest signal. So the law is extended half of the way from
    # there down to the origin of the Anscombe transform, which lies 3/8 of a photon below black.
    halfway_above_black = (darkest - black - ANSCOMBE_SHIFT * gain) / 2
    lowest_signal = black + max(halfway_above_black, _MIN_PHOTONS * gain)
    # Its `darkest` is the lowest brightness at which the law is taken to hold.
    return NoiseLevelFunction(gain, black, power=1, darkest=lowest_signal)


def _best_black(
    rows: _Rows, floored_signal: Floats, darkest: float, brightest: float, zero: float
) -> float:
    """The black level for which the law `signal - black` has the least deviance, by a grid search.

    `floored_signal` is `rows.signal`, raised to at least `darkest`. Every candidate must lie
    below `darkest`, to keep the law above 0. If `zero` lies below `darkest`, it is a candidate too.
    Black = zero means pure counts without an offset or read noise. That simpler law gets a head
    start, so it wins unless another level is clearly better.
    """
    candidates: list[float] = (darkest - (brightest - darkest) * _BLACK_DEPTHS).tolist()
    costs = {black: rows.deviance(floored_signal - black) for black in candidates}
    if zero < darkest:
        costs[zero] = rows.deviance(floored_signal - zero) - _MIN_DEVIANCE_GAP
    return min(costs, key=lambda black: costs[black])


def is_rician(windows: list[FittedWindows], zero: float) -> bool:
    """Whether the noise is that of MRI magnitudes. All of these must hold:

    - No valid sample lies below zero.
    - Some windows show air, with the Rayleigh law's ratio of mean to deviation, and its skewness.
    - In bright tissue the noise does not grow with brightness, as that of photons would.
    """
    if any(part.noisy[part.valid[..., 0]].min() < zero for part in windows):
        return False

    air_by_window = [air for part in windows for air in _air_samples(part, zero)]
    window_count = sum(len(part.noisy) for part in windows)
    if len(air_by_window) <= _MIN_AIR_WINDOW_SHARE * window_count:
        return False
    skewness = np.median([_skewness(air) for air in air_by_window])
    has_rayleigh_skewness = abs(skewness - _RAYLEIGH_SKEWNESS) < _RAYLEIGH_TOLERANCE

    return bool(has_rayleigh_skewness and not _noise_grows_in_tissue(_Rows.of(windows), zero))


def _air_samples(part: FittedWindows, zero: float) -> Iterator[Floats]:
    """For each window that shows air, its dark voxels' magnitudes on the odd pages, flattened.

    They count as air if they are many and varied, and their mean over their standard deviation is
    that of the Rayleigh law.
    """
    # For each window: (voxels, pages), (voxels, pages) and (voxels,).
    windows = zip(part.noisy - zero, part.variance, part.valid[..., 0], strict=True)
    for magnitudes, variance, valid in windows:
        # Dark voxels are chosen on the even pages and judged on the odd ones. On the same pages,
        # the choice would favour low values of the noise.
        deviation = np.sqrt(variance[valid].mean())
        is_dark = magnitudes[:, ::2].mean(axis=1) < _MAX_AIR_BRIGHTNESS * deviation
        dark = magnitudes[is_dark & valid, 1::2].ravel()
        if len(dark) < _MIN_AIR_SAMPLES or len(np.unique(dark)) < _MIN_AIR_VALUES:
            continue
        mean_over_deviation = dark.mean() / dark.std()
        if abs(mean_over_deviation - _RAYLEIGH_MEAN_OVER_DEVIATION) < _RAYLEIGH_TOLERANCE:
            yield dark


def _skewness(values: Floats) -> float:
    """The third central moment, over the cube of the standard deviation."""
    return float(np.mean((values - values.mean()) ** 3) / values.std() ** 3)


def _noise_grows_in_tissue(rows: _Rows, zero: float) -> bool:
    """Whether the noise grows with brightness among the samples that are far above the noise.

    It does if the photon law fits them clearly better than a constant variance. Rician noise does
    not, since its variance has levelled off there.
    """
    deviations = np.sqrt(rows.means(rows.variance))[:, None]
    is_tissue = rows.signal - zero > _MIN_TISSUE_BRIGHTNESS * deviations
    tissue = rows._replace(counted=rows.counted & is_tissue)
    return _fit_photon_law(tissue, zero, rival_laws=[rows.constant_law()]) is not None


def has_coil_floor(windows: list[FittedWindows], zero: float, *, is_known: bool) -> bool:
    """Whether air is too bright for one MRI coil, as it is in a sum of squares over several.

    That brightness is the noise floor. The test is `is_coil_floor`, on the mean brightness and
    variance of each row. `is_known` says that the values are known to be MRI magnitudes.
    """
    rows = _Rows.of(windows)
    magnitudes = rows.means(rows.signal) - zero
    return is_coil_floor(magnitudes, rows.means(rows.variance), is_known_mri=is_known)


def rician_variance(windows: list[FittedWindows], zero: float) -> float:
    """The variance sigma^2 of the complex noise behind these magnitudes, as a mean over the rows.

    Dark magnitudes show only a part of it, which the Rician law corrects (Koay and Basser 2006).
    """
    rows = _Rows.of(windows)
    return float(rows.factors(rows.rician_law(zero)).mean())
