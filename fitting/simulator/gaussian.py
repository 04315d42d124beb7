"""Sources of additive noise, clean + sigma * n, for an n that is Gaussian or nearly so.

A source takes a clean (C, h, w) picture from about 0 to 1, and `level`, a standard deviation in the
same units. It returns an `Exposure` of (REPEATS, C, h, w) noisy copies. Noise is even if its level
is the same everywhere. A gain is a filter's factor on the amplitude of each frequency. An option
that is listed twice in `rng.choice` is twice as likely.
"""

import numpy as np

from fitting.draws import Array, Rng, blurred, log_uniform, smooth_field
from fitting.simulator.exposure import REPEATS, Exposure, normal_repeats
from fitting.simulator.filters import filtered, frequencies, random_gain, resampled, zoomed


def unit_noise(rng: Rng, clean: Array, correlated_chance: float) -> Array:
    """(REPEATS, C, h, w) noise of standard deviation 1, for a (C, h, w) picture.

    It is mostly Gaussian and independent between channels. With the probability `correlated_chance`
    a random filter correlates neighbouring pixels. The other odds are set by judgement, to keep the
    exceptions rare. Only the shape of `clean` is used.
    """
    noise = normal_repeats(rng, clean)  # standard normal
    if rng.random() < 0.1:  # heavy tails, from a log-normal level at each pixel
        log_level_deviation = rng.uniform(0.1, 0.5)
        noise *= np.exp(log_level_deviation * normal_repeats(rng, clean))
    is_colour = len(clean) > 1
    if is_colour and rng.random() < 0.3:  # the first channel's noise is in all of them
        own_weight = rng.choice([0, rng.random()])  # at 0, all channels have the same noise
        noise = noise[:, :1] + own_weight * noise
    if rng.random() < correlated_chance:
        noise = filtered(noise, random_gain(rng, clean.shape))
    return noise / noise.std()


def level_map(rng: Rng, shape: tuple[int, ...], unevenness: float) -> Array:
    """A smooth, positive (h, w) factor on the noise level, which is 1 for an `unevenness` of 0.

    It is either exp(unevenness * field), for a random field of variance near 1, or a power of 0.1
    plus a Gaussian bump, so that the level peaks or dips at one place. The numbers are set by
    judgement, for features from a few times 8 pixels to the whole picture.
    """
    scale = log_uniform(rng, 30, 300)  # pixels
    if rng.random() < 0.6:
        field = smooth_field(rng, shape, scale)
        return np.exp(unevenness * (field - field.mean()))

    height, width = shape
    centre_row = rng.uniform(0.1, 0.9) * height
    centre_column = rng.uniform(0.1, 0.9) * width
    y = np.arange(height, dtype=np.float32) - centre_row
    x = np.arange(width, dtype=np.float32) - centre_column
    bump = np.exp(-(y[:, None] ** 2 + x**2) / (0.4 * scale * scale))
    exponent = float(rng.choice([1.6, 1.6, -1]) * unevenness)  # a negative one makes a dip
    return (0.1 + bump) ** exponent


def noiseless(rng: Rng, clean: Array, level: float) -> Exposure:
    """Identical copies of the clean picture. `rng` and `level` are not used."""
    return Exposure(np.stack([clean] * REPEATS), is_even=True)


def white(rng: Rng, clean: Array, level: float) -> Exposure:
    """The picture with white noise of standard deviation `level` everywhere."""
    noise = unit_noise(rng, clean, correlated_chance=0)
    return Exposure(clean + level * noise, is_even=True)


def correlated(rng: Rng, clean: Array, level: float) -> Exposure:
    """The picture with noise that is correlated between neighbours, and even in its level.

    Either white noise of `level` is added and the sum is filtered or enlarged, which changes that
    level. Or the noise alone is filtered, and then its level is at most 0.08, by judgement.
    """
    if rng.random() < 0.3:
        noisy = clean + level * unit_noise(rng, clean, correlated_chance=0)
        return Exposure(resampled(rng, noisy), is_even=True)
    noise = unit_noise(rng, clean, correlated_chance=1)
    return Exposure(clean + min(level, 0.08) * noise, is_even=True)


def varying(rng: Rng, clean: Array, level: float) -> Exposure:
    """The picture with noise whose standard deviation is `level` times a factor that varies.

    The factor is a smooth function of place. One time in four it depends mainly on the brightness
    instead, through a random sine. The ranges are set by judgement, to vary it up to severalfold.
    """
    unevenness = rng.uniform(0.25, 0.9)  # about the standard deviation of the log level
    factor = level_map(rng, clean.shape[1:], unevenness)
    if rng.random() < 0.25:
        phase_span = rng.uniform(2, 6)  # radians, from black to white
        phase_at_black = rng.uniform(0, 7)  # radians
        by_brightness = np.exp(0.6 * np.sin(phase_span * clean + phase_at_black))
        factor = factor**0.3 * by_brightness  # the power weakens the dependence on place
    noise = unit_noise(rng, clean, correlated_chance=0.25)
    return Exposure(clean + level * factor * noise)


def blotchy(rng: Rng, clean: Array, level: float) -> Exposure:
    """The picture with coarse noise, such as noise reduction and fixed patterns leave behind.

    Its spectrum keeps rising towards low frequencies, often beyond a period of 16 pixels, and its
    chroma is coarser than its luma. Half of the time it grows with the brightness. `level` is not
    used. The ranges are set by judgement, to keep the noise as faint as in a processed photograph.
    """
    noise = _blotches(rng, clean)
    if len(clean) > 1:
        luma = noise.mean(axis=1, keepdims=True)
        chroma_weight = rng.uniform(0.5, 1.3)
        chroma_blur_sigma = log_uniform(rng, 0.5, 2.5)  # pixels
        noise = luma + chroma_weight * blurred(noise - luma, chroma_blur_sigma)

    # The level is proportional to brightness**exponent. The offset leaves some noise in black.
    exponent = rng.choice([0, rng.uniform(0.1, 0.5)])
    relative_brightness = (clean + 0.03) / (clean.mean() + 0.03)
    noise *= relative_brightness**exponent / noise.std()

    sigma = log_uniform(rng, 0.004, 0.07)  # a share of white, at the mean brightness
    grows = exponent > 0
    return Exposure(clean + sigma * noise, is_even=not grows, is_signal_dependent=grows)


def _blotches(rng: Rng, clean: Array) -> Array:
    """(REPEATS, C, h, w) Gaussian noise of the gain (1 + (f / f0)**2)**-p * exp(-(f / f1)**q).

    f is the radial frequency. The ranges are set by judgement: the first factor is a slow fall from
    a low frequency f0 on, and the second removes the finest frequencies, beyond f1.
    """
    radial = np.abs(frequencies(clean.shape))  # (h, w // 2 + 1), as `rfft2` has them
    corner = log_uniform(rng, 0.02, 0.15)  # f0, in cycles per pixel
    exponent = rng.uniform(0.1, 0.5)  # p
    slow_fall = (1 + (radial / corner) ** 2) ** -exponent
    cutoff = rng.uniform(0.25, 0.6)  # f1, in cycles per pixel
    steepness = rng.uniform(2, 5)  # q
    low_pass = np.exp(-((radial / cutoff) ** steepness))
    return filtered(normal_repeats(rng, clean), slow_fall * low_pass)


def enlarged(rng: Rng, clean: Array, level: float) -> Exposure:
    """A corner of the picture, enlarged along with its white noise. One in four has no noise.

    The noise has the level max(level, 0.01) before the enlargement. The zooms are set by judgement,
    so that the noise is all but gone from the upper half of the frequencies.
    """
    source = rng.choice([noiseless, white, white, white])
    repeats = source(rng, clean, max(level, 0.01)).repeats
    zoom = rng.uniform(2.3, 4.8)
    return Exposure(zoomed(rng, repeats, zoom), is_even=True)
