"""Rician noise: the magnitude of a complex signal with Gaussian noise, as in MRI.

It has the level sigma in bright tissue and 0.66 sigma in air, which it lifts to 1.25 sigma.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.noise.level_function import Profile
from tl1cli.noise.survey import Survey
from tl1cli.pixels.sample import Sample

# The mean hardly moves below this signal, in sigmas, so its inverse would magnify leftover noise.
_FAINTEST = 1.0
_LEAST_AIR = 0.05  # a share of the cells
_LIKE_AIR = 0.3  # how far a brightness may be from air's mean, as a share of that
_AGREES = 0.12  # how far the two estimates of sigma may differ, likewise
_HIGHEST_FLOOR = 12  # air's mean over its deviation: 1.9 for one coil, and 11 for 32
_LOWEST_COIL_FLOOR = 2.3  # two coils give 2.7
_DARKEST = (0.02, 0.12)  # the quantiles of that ratio between which all must be air
_FLAT = 1.4  # how much those may differ
_BRIGHT = 0.9  # a quantile
_TISSUE = 3  # times air's ratio
_AIR_VARIANCE = (0.3, 0.8)  # over that of tissue; it is about a half for any number of coils

COIL_FLOOR = (
    "looks like a sum of squares over several coils; most of that noise floor stays, so dim values "
    "are too bright. Only the floor of one coil, or of an adaptive combination, can be removed"
)


class _Moments(NamedTuple):
    """Signals, and the mean and variance of their magnitudes, for sigma = 1."""

    signal: Floats
    mean: Floats
    variance: Floats


@cache
def rician_moments() -> _Moments:
    from scipy.special import i0e, i1e

    signal = np.concatenate([np.linspace(0, 5, 101), np.geomspace(5.2, 1000, 60)])
    quarter = signal**2 / 4
    mean = np.sqrt(np.pi / 2) * ((1 + 2 * quarter) * i0e(quarter) + 2 * quarter * i1e(quarter))
    return _Moments(signal, mean, 2 + signal**2 - mean**2)


def has_floor(sample: Sample, *, is_scan: bool) -> bool:
    """Whether its darkest part looks like air in magnitude MRI. In a scan, less will do."""
    if not (survey := Survey.of(sample.planes)):
        return False
    air = survey.brightness <= np.quantile(survey.brightness, _LEAST_AIR)
    height = np.mean(survey.brightness[air] + sample.offset) / np.mean(survey.levels[air])
    return bool(1 < height < _HIGHEST_FLOOR and (is_scan or survey.odds("rician") > 0))


def is_coil_floor(brightness: Floats, variance: Floats, *, is_known: bool) -> bool:
    """Whether the darkest of these places are air that lies too high for one coil's noise.

    A sum of squares follows the noncentral chi law. In air, its mean over its deviation is the same
    everywhere, and its variance is half of that in tissue. If no place is bright enough to show
    that, it must be known that these are magnitudes.
    """
    is_noisy = variance > 0
    if not is_noisy.any():
        return False
    variance = variance[is_noisy]
    ratios = brightness[is_noisy] / np.sqrt(variance)
    low, high, bright = np.quantile(ratios, [*_DARKEST, _BRIGHT])
    if low < _LOWEST_COIL_FLOOR or high > min(_FLAT * low, _HIGHEST_FLOOR):
        return False
    if bright < _TISSUE * high:
        return is_known
    share = variance[ratios < _FLAT * high].mean() / variance[ratios >= bright].mean()
    return bool(_AIR_VARIANCE[0] < share < _AIR_VARIANCE[1])


def rician_sigma(profile: Profile, offset: float) -> float:
    """The sigma whose variance at each brightness fits the profile best."""
    air_mean = rician_moments().mean[0]
    brightness = profile.brightness + offset
    deviations = np.sqrt(profile.variance)
    sigmas = np.geomspace(deviations.min(), 1.6 * deviations.max(), 400)[:, None]
    predicted = sigmas**2 * variance_share(brightness / sigmas)
    sigma = float(sigmas[profile.misfit(predicted).argmin(), 0])
    # The mean of air gives it more exactly, and removing the floor needs that.
    air = profile.cells * (np.abs(brightness / air_mean / sigma - 1) < _LIKE_AIR)
    if air.sum() <= _LEAST_AIR * profile.cells.sum():
        return sigma
    from_air = float(np.average(brightness, weights=air) / air_mean)
    return from_air if abs(from_air / sigma - 1) < _AGREES else sigma


def variance_share(magnitude: Floats) -> Floats:
    """The variance at a mean magnitude, both for sigma = 1 (Koay and Basser 2006)."""
    table = rician_moments()
    return np.asarray(np.interp(magnitude, table.mean, table.variance))


@frozen
class RicianTransform:
    """Maps a denoised mean back to the signal. Smoothing air too hard costs nothing."""

    def forward(self, channels: Floats, offset: float) -> Floats:
        return channels.copy()

    def inverse(
        self, denoised: Floats, channels: Floats, offset: float, sigma: float | Floats
    ) -> Floats:
        signal, mean, _ = rician_moments()
        floor = mean - signal * np.minimum(signal / _FAINTEST, 1) ** 2
        magnitude = np.maximum(denoised + offset, mean[0] * sigma)
        lift = sigma * np.interp(magnitude / sigma, mean, floor)
        return np.asarray(np.maximum(magnitude - lift, 0) - offset, denoised.dtype)

    def variance(self, channels: Floats, offset: float, sigma: float) -> Floats:
        return np.asarray(variance_share((channels + offset) / sigma), channels.dtype)
