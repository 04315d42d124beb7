"""Sources of the noise in images that are computed from echoes or projections: speckle, MRI, CT.

A source takes a clean (C, h, w) picture from about 0 to 1, and `level`, a standard deviation in the
same units. It returns an `Exposure` of (REPEATS, C, h, w) noisy copies. A gain is a filter's factor
on the amplitude of each frequency, and a level map is a smooth (h, w) factor on the noise's level.
"""

import numpy as np
from scipy import ndimage

from fitting.draws import Array, Rng, blurred, log_uniform
from fitting.simulator.exposure import Exposure, gamma_repeats, normal_repeats
from fitting.simulator.filters import filtered, frequencies, random_gain
from fitting.simulator.gaussian import level_map, unit_noise

# An MRI image counts as Rician if more than this share of it is darker than its noise level. Set
# by judgement: where the signal is well above the noise, the noise looks Gaussian.
_MIN_RICIAN_DARK_SHARE = 0.05
_STREAK_DIRECTIONS = 3
_MIN_ATTENUATION = 1e-6  # keeps a crop of empty air from dividing by 0


def speckle(rng: Rng, clean: Array, level: float) -> Exposure:
    """The multiplicative noise of radar, ultrasound and OCT, on a linear or a logarithmic scale.

    On the linear scale the picture is multiplied by the speckle's factor on the intensity, or by
    its root, as an amplitude is. `level` is not used. The looks are set by judgement, from fully
    developed speckle to the mean of many frames.
    """
    looks = log_uniform(rng, 1, 60)  # independent intensities, averaged in each pixel
    factor = _speckle_factor(rng, clean, looks)
    if rng.random() < 0.5:
        exponent = float(rng.choice([1, 0.5]))  # an amplitude is the root of an intensity
        reflectivity = clean + 0.02  # so that black has some speckle too
        return Exposure(reflectivity * factor**exponent, is_signal_dependent=True)
    return Exposure(_log_compressed(rng, clean, factor, looks))


def _speckle_factor(rng: Rng, clean: Array, looks: float) -> Array:
    """(REPEATS, C, h, w) factors on the intensity, which start as gamma noise of mean 1.

    Its variance is 1 / looks. It may be blurred by the beam, and multiplied by the coarser,
    log-normal grain of the tissue itself. The blurs are set by judgement, to at most a few pixels.
    """
    factor = gamma_repeats(rng, looks, clean.shape)
    if rng.random() < 0.5:
        beam_sigmas = rng.uniform(0.3, 1, 2)  # pixels, down and across
        factor = blurred(factor, beam_sigmas)
    if rng.random() < 0.5:
        white_noise = normal_repeats(rng, clean)
        grain_sigmas = rng.uniform(0.3, 3, 2)  # pixels, down and across
        grain = blurred(white_noise, grain_sigmas)
        relative_contrast = rng.uniform(0.15, 0.6)  # a share of the speckle's standard deviation
        factor = factor * np.exp(relative_contrast * factor.std() * grain / grain.std())
    return factor


def _log_compressed(rng: Rng, clean: Array, speckle_factor: Array, looks: float) -> Array:
    """The log of a speckled intensity, scaled to about 0 to 1, as ultrasound and OCT display it.

    The clean picture is taken to be logarithmic already, so the intensity is 10**(decades * clean).
    Half of the time the detector adds a noise floor, with speckle of its own. The dynamic range is
    set by judgement, at 15 to 40 dB.
    """
    decades = rng.uniform(1.5, 4)  # of intensity, from black to white
    floor_intensity = log_uniform(rng, 1, 10)  # where black has 1
    floor = floor_intensity * rng.standard_gamma(looks, speckle_factor.shape, np.float32) / looks
    floor_weight = rng.integers(2)  # 0 or 1
    intensity = 10 ** (decades * clean) * speckle_factor + floor * floor_weight

    # The display cuts off one decade below black, so it spans decades + 1. The 1e-3 keeps the
    # logarithm finite.
    log_intensity = np.maximum(np.log10(intensity + 1e-3), -1)
    pedestal = rng.uniform(0, 0.2)  # a share of white
    return log_intensity / (decades + 1) + pedestal


def mri_magnitude(rng: Rng, clean: Array, level: float) -> Exposure:
    """The magnitude |clean + sigma * (n1 + i n2)| for normal n1 and n2, which is Rician noise.

    sigma starts as min(level, 0.12), and often varies with place, as the g-factor of parallel
    imaging makes it. Further coils may add their noise to the sum of squares, which raises the mean
    in dark places. The numbers are set by judgement, for arrays of 1, 4 or 12 coils.
    """
    sigma: float | Array = min(level, 0.12)
    if rng.random() < 0.6:
        unevenness = rng.uniform(0.1, 0.6)  # about the standard deviation of the log level
        sigma = sigma * level_map(rng, clean.shape[1:], unevenness)
    if rng.random() < 0.3:  # the g-factor is highest within the body
        rise_in_body = log_uniform(rng, 0.3, 3)  # a multiple of the level in the air
        body = blurred((clean > 0.05).astype(np.float32), sigma=4)  # 1 inside, and 0 in the air
        sigma = sigma * (1 + rise_in_body * body) / 2  # the halving is by judgement

    # (2, REPEATS, C, h, w) standard normal values.
    noise = np.stack([normal_repeats(rng, clean), normal_repeats(rng, clean)])
    if rng.random() < 0.45:  # k-space was filtered
        noise = filtered(noise, random_gain(rng, clean.shape))
        noise /= noise.std()
    real_noise, imaginary_noise = noise
    power = (clean + sigma * real_noise) ** 2 + (sigma * imaginary_noise) ** 2

    further_coils = rng.choice([0, 0, 3, 11])
    if further_coils > 0:
        # k coils add 2 sigma**2 times a gamma value of mean and variance k, here taken as normal.
        # `unit_noise` has a standard deviation of 1.
        fluctuation = further_coils**0.5 * unit_noise(rng, clean, correlated_chance=0)
        power += 2 * sigma**2 * (further_coils + fluctuation).clip(0)

    dark_share = np.mean(clean < sigma)
    return Exposure(np.sqrt(power), is_rician=bool(dark_share > _MIN_RICIAN_DARK_SHARE))


def tomography(rng: Rng, clean: Array, level: float) -> Exposure:
    """A slightly blurred picture, with the streaky noise of filtered back-projection added.

    The noise is stronger where the picture is locally bright, since fewer photons pass through
    dense matter. Its overall standard deviation is `level`, or a random cap if that is lower. The
    ranges are set by judgement, to keep it as faint as in clinical CT.
    """
    noise = _back_projected_noise(rng, clean)

    window_side = int(log_uniform(rng, 10, 90))  # pixels
    attenuation = ndimage.uniform_filter(clean[0], window_side)
    level_in_air = log_uniform(rng, 0.05, 2)  # the densest place has this plus 1
    noise *= level_in_air + attenuation / (attenuation.max() + _MIN_ATTENUATION)

    max_level = log_uniform(rng, 0.01, 0.06)  # a share of white
    noise *= min(level, max_level) / noise.std()
    blur_sigma = rng.uniform(0.3, 0.9)  # pixels
    return Exposure(blurred(clean, blur_sigma) + noise)


def _back_projected_noise(rng: Rng, clean: Array) -> Array:
    """(REPEATS, C, h, w) noise of no fixed scale, with the spectrum of a CT reconstruction.

    Its power rises in proportion to the frequency, by the ramp filter, until a window cuts it off.
    It is a sum of streaks in three directions, each with a level map of its own, so the strongest
    direction varies with place. The ranges are set by judgement, from soft kernels to sharp ones,
    and from nearly isotropic noise to distinct streaks.
    """
    frequency = frequencies(clean.shape)  # across + i down, in cycles per pixel
    radial = np.abs(frequency)
    cutoff = log_uniform(rng, 0.17, 0.55)  # cycles per pixel
    steepness = rng.uniform(1.6, 4)
    window = np.exp(-((radial / cutoff) ** steepness))
    ramp_offset = log_uniform(rng, 0.003, 0.1)  # cycles per pixel; leaves some power at 0
    radial_gain = np.sqrt(radial + ramp_offset) * window

    first_angle = rng.uniform(0, np.pi)  # radians
    concentration = log_uniform(rng, 0.5, 6)  # the higher, the longer the streaks
    angles = first_angle + np.arange(_STREAK_DIRECTIONS) * np.pi / _STREAK_DIRECTIONS
    streak_sets = []
    for angle in angles:
        angle_off = np.angle(frequency) - angle
        # This passes a wedge of directions: it is 1 at `angle`, and exp(-concentration) across it.
        angular_gain = np.exp(concentration * (np.cos(2 * angle_off) - 1) / 2)
        unevenness = rng.uniform(0.05, 0.5)  # about the standard deviation of the log level
        levels = level_map(rng, clean.shape[1:], unevenness)
        weight = rng.uniform(0.5, 1)
        streaks = filtered(normal_repeats(rng, clean), radial_gain * angular_gain)
        streak_sets.append(levels * weight * streaks)
    return np.sum(streak_sets, axis=0)
