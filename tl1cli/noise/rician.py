"""Rician noise: that of the magnitude of a complex signal with Gaussian noise, as in MRI.

A magnitude is |nu + sigma (n_1 + i n_2)|, for a signal nu and standard normal n_1 and n_2. In
bright tissue its mean is nu and its standard deviation is sigma. In air, where nu = 0, its standard
deviation is only 0.66 sigma, and its mean is 1.25 sigma. That bias is called the noise floor.

This file has the moments of that law, the tests for a floor, the fit of sigma, and the transform
that removes the floor. Throughout, a value plus `offset` is its magnitude. The noise of an image is
measured in *cells* of 8x8 pixels. A `VarianceProfile` pools those into *bins* of like brightness.
A *sum of squares* is a magnitude that combines several receiver coils, and has a higher floor.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.frozen import frozen
from tl1cli.noise.level_function import VarianceProfile
from tl1cli.noise.survey import NoiseSurvey
from tl1cli.pixels.sample import Sample

# The SNR of a place is its mean magnitude over its standard deviation. Derived: in air, that is 1.9
# for one coil. For a sum of squares it is 2.7 with two coils, and 11 with 32. These limits leave
# a margin around those figures.
_MIN_AIR_SNR = 1
_MIN_COIL_AIR_SNR = 2.3
_MAX_AIR_SNR = 12

_DARKEST_CELL_SHARE = 0.05  # of an image, which is taken for its air. Set by judgement.

# The test for several coils. All of these are set by judgement.
_AIR_QUANTILES = (0.02, 0.12)  # of the SNR. All places between them must be air.
_MAX_AIR_SNR_SPREAD = 1.4  # the ratio of those quantiles; it exceeds 1.2 in a real sum of squares
_TISSUE_QUANTILE = 0.9  # of the SNR
_MIN_TISSUE_CONTRAST = 3  # tissue's SNR over that of air
# Air's variance over that of tissue, which is about a half for any number of coils.
_MIN_AIR_VARIANCE_RATIO = 0.3
_MAX_AIR_VARIANCE_RATIO = 0.8

# The search for sigma. Derived: sigma is at most 1.53 times a magnitude's deviation, as in air.
_MAX_SIGMA_OVER_DEVIATION = 1.6
_SIGMA_CANDIDATES = 400
# When the mean of air may replace the fitted sigma. All of these are set by judgement.
_AIR_BRIGHTNESS_TOLERANCE = 0.3  # how far a bin may be from air's expected mean, as a share of it
_MIN_AIR_CELL_SHARE = 0.05
_MAX_SIGMA_DISAGREEMENT = 0.12  # between the two estimates, as a share of the fitted one

# In sigmas. The mean magnitude hardly changes below this signal, so its exact inverse would magnify
# what is left of the noise. Set by judgement.
_MIN_EXACT_SIGNAL = 1.0

COIL_FLOOR_WARNING = (
    "looks like a sum of squares over several coils; most of that noise floor stays, so dim values "
    "are too bright. Only the floor of one coil, or of an adaptive combination, can be removed"
)


class RicianMoments(NamedTuple):
    """Rising signals nu, and the mean and variance of their magnitudes, for sigma = 1."""

    signal: Floats
    mean: Floats
    variance: Floats


@cache
def rician_moments() -> RicianMoments:
    """The table of the Rician law's moments, for signals from 0 to 1000 sigmas.

    With q = nu^2 / 4, and I_0 and I_1 the modified Bessel functions,

        mean = sqrt(pi / 2) exp(-q) ((1 + 2 q) I_0(q) + 2 q I_1(q)),
        variance = 2 + nu^2 - mean^2.
    """
    from scipy.special import i0e, i1e  # exp(-q) I(q), which does not overflow

    dim_signals = np.linspace(0, 5, 101)  # closely spaced, since the curves bend here
    bright_signals = np.geomspace(5.2, 1000, 60)
    signal = np.concatenate([dim_signals, bright_signals])
    q = signal**2 / 4
    mean = np.sqrt(np.pi / 2) * ((1 + 2 * q) * i0e(q) + 2 * q * i1e(q))
    variance = 2 + signal**2 - mean**2
    return RicianMoments(signal, mean, variance)


def relative_variance(magnitude: Floats) -> Floats:
    """The variance of a magnitude as a share of sigma^2, given its mean in units of sigma.

    This is the factor xi of Koay and Basser (2006). It rises from 0.43 in air to 1 in tissue.
    """
    table = rician_moments()
    return np.asarray(np.interp(magnitude, table.mean, table.variance))


def has_rician_floor(sample: Sample, *, is_medical_format: bool) -> bool:
    """Whether the darkest 5% of the image look like the air of magnitude MRI.

    Their mean over their noise level must be one that air can have, with any number of coils.
    `tl1 inspect` recognises MRI by this.

    `is_medical_format` says that the file has a format for medical scans, and then that is enough.
    Otherwise the neural network behind `NoiseSurvey` must also find Rician noise likelier than not.
    """
    survey = NoiseSurvey.of(sample.planes)  # the brightness and noise level of each small cell
    if survey is None:
        return False
    is_darkest = survey.brightness <= np.quantile(survey.brightness, _DARKEST_CELL_SHARE)
    mean_magnitude = np.mean(survey.brightness[is_darkest] + sample.offset)
    snr = mean_magnitude / np.mean(survey.levels[is_darkest])
    has_snr_of_air = _MIN_AIR_SNR < snr < _MAX_AIR_SNR
    return bool(has_snr_of_air and (is_medical_format or survey.odds("rician") > 0))  # log odds


def is_coil_floor(brightness: Floats, variance: Floats, *, is_known_mri: bool) -> bool:
    """Whether the darkest of some places are air that is too bright for the noise of one coil.

    The two flat arrays give each place's mean magnitude and noise variance. A sum of squares over
    several coils follows the noncentral chi law, so in its air

    - the SNR is the same everywhere, and higher than one coil would give, and
    - the variance is about half of that in tissue.

    If no place is bright enough to show the second, the answer is `is_known_mri`: whether the
    values are known to be MRI magnitudes. Most of such a floor stays, so the user is warned of it.
    """
    has_noise = variance > 0
    if not has_noise.any():
        return False
    variance = variance[has_noise]
    snr = brightness[has_noise] / np.sqrt(variance)
    air_low, air_high, tissue_snr = np.quantile(snr, [*_AIR_QUANTILES, _TISSUE_QUANTILE])

    is_out_of_range = air_low < _MIN_COIL_AIR_SNR or air_high > _MAX_AIR_SNR
    is_uneven = air_high > _MAX_AIR_SNR_SPREAD * air_low
    if is_out_of_range or is_uneven:
        return False

    lacks_tissue = tissue_snr < _MIN_TISSUE_CONTRAST * air_high
    if lacks_tissue:
        return is_known_mri

    is_air = snr < _MAX_AIR_SNR_SPREAD * air_high
    is_tissue = snr >= tissue_snr
    variance_ratio = variance[is_air].mean() / variance[is_tissue].mean()
    return bool(_MIN_AIR_VARIANCE_RATIO < variance_ratio < _MAX_AIR_VARIANCE_RATIO)


def rician_sigma(profile: VarianceProfile, offset: float) -> float:
    """The sigma of the complex noise, from the variance that was measured at each brightness.

    Sigma is first fitted to those variances. But air has the mean 1.25 sigma, which gives a more
    exact estimate, as the removal of the floor needs. That second estimate is returned if enough
    cells are about as bright as the fitted sigma predicts for air, and the two roughly agree.
    """
    magnitudes = profile.brightness + offset
    fitted_sigma = _sigma_from_variances(profile, magnitudes)

    air_mean_in_sigmas = rician_moments().mean[0]  # the table starts at no signal
    relative_to_air = magnitudes / air_mean_in_sigmas / fitted_sigma
    is_air = np.abs(relative_to_air - 1) < _AIR_BRIGHTNESS_TOLERANCE
    air_cells = profile.cells * is_air  # how many cells of air each bin of brightness holds
    if air_cells.sum() <= _MIN_AIR_CELL_SHARE * profile.cells.sum():
        return fitted_sigma

    sigma_from_air = float(np.average(magnitudes, weights=air_cells) / air_mean_in_sigmas)
    both_agree = abs(sigma_from_air / fitted_sigma - 1) < _MAX_SIGMA_DISAGREEMENT
    return sigma_from_air if both_agree else fitted_sigma


def _sigma_from_variances(profile: VarianceProfile, magnitudes: Floats) -> float:
    """The sigma for which sigma^2 xi(magnitude / sigma) fits the profile's variances best.

    `magnitudes` has the mean magnitude of each of the profile's bins. The search is over a grid.
    """
    deviations = np.sqrt(profile.variance)
    highest = _MAX_SIGMA_OVER_DEVIATION * deviations.max()
    candidates = np.geomspace(deviations.min(), highest, _SIGMA_CANDIDATES)
    sigmas = candidates[:, None]
    predicted_variances = sigmas**2 * relative_variance(magnitudes / sigmas)  # (candidates, bins)
    # `misfit` gives each candidate a robust mean loss of log(measured / predicted) over the bins.
    return float(candidates[profile.misfit(predicted_variances).argmin()])


@frozen
class RicianTransform:
    """Removes the noise floor after denoising.

    It has the interface of a variance-stabilising transform: `forward` is applied before the
    denoiser, and `inverse` after it. A denoiser estimates the mean magnitude, and `inverse` maps
    that to the signal.
    """

    def forward(self, channels: Floats, offset: float) -> Floats:
        """An unchanged copy, since the variance of magnitudes needs no stabilising.

        Only air has much less noise than sigma, and it does no harm to smooth air too hard.
        """
        return channels.copy()

    def inverse(
        self, denoised: Floats, channels: Floats, offset: float, sigma: float | Floats
    ) -> Floats:
        """The signal nu whose mean magnitude is `denoised`, in the same shape, type and units.

        `sigma` is one level, or one for each pixel. Anything as dark as air, or darker, gives no
        signal. Below nu = sigma the result is sigma (nu / sigma)^3 instead of nu, which keeps
        leftover noise in air near 0. The noisy `channels` are not needed.
        """
        table = rician_moments()
        damping = np.minimum(table.signal / _MIN_EXACT_SIGNAL, 1) ** 2
        # The table is of the bias, mean - damped signal, and not of the signal itself. Beyond its
        # end np.interp repeats the last entry, which is right for the bias: that is nearly 0 there.
        bias_table = table.mean - table.signal * damping

        mean_of_air = table.mean[0] * sigma
        magnitude = np.maximum(denoised + offset, mean_of_air)
        bias = sigma * np.interp(magnitude / sigma, table.mean, bias_table)
        return np.asarray(np.maximum(magnitude - bias, 0) - offset, denoised.dtype)

    def variance(self, channels: Floats, offset: float, sigma: float) -> Floats:
        """The noise's variance at these brightnesses, as a multiple of sigma^2.

        The brightnesses are taken for mean magnitudes. The noise model gets each pixel's noise
        level from this.
        """
        return np.asarray(relative_variance((channels + offset) / sigma), channels.dtype)
