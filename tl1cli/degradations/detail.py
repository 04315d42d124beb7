"""Measures how much detail the sharp picture has. With the noise level, that sets every parameter.

The detail s is the root mean square length of the sharp picture's gradient. Where there is no blur,
it is read from the steps between known pixels. Behind a blur, it is fitted to the power spectrum:
if the picture's differences are white and Gaussian, the data's expected power at frequency w is

    P(w) = sigma^2 + s^2 |H(w)|^2 / |D(w)|^2,

where H is the transfer function of the blur, and D that of the gradient. The *noise level* sigma is
a standard deviation. It and the detail are on the [0, 1] scale.

Each *plane* (grey, or luma and two of chroma) is measured by itself, on *windows*, which are crops
of the image. An image's *spread* is its range, from the lowest value to the highest.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft

from tl1cli.core.arrays import Floats
from tl1cli.core.differences import Differences
from tl1cli.core.operators import Blur
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Block

_ROUNDING_DEVIATION = 12**-0.5  # in grey levels; derived: that of a uniform error

# The numbers below are set by judgement.

# No PSF is known better than this, so cleaner data are not trusted further.
_MIN_NOISE = 5e-4  # of the spread
_EXACT_DATA_NOISE = 1e-3  # of the detail: the level that stands for data to be met exactly
_MIN_DETAIL = 1e-3  # of the spread, since the parameters divide by it
_MIN_CHROMA_DETAIL = 0.2  # of luma's, so that faint colour is not smoothed without limit

# The fit of the spectrum.
_DETAIL_TO_NOISE = np.geomspace(0.1, 3000, 200)[:, None]  # the values of s / sigma that are tried
_BAND_EDGES = np.geomspace(1e-9, 1e4, 64)  # values of |H|^2 / |D|^2
_TAPERED_SHARE = 0.15  # of a window's length, at each end

# The correction of the noise level by the spectrum.
_MIN_BAND_SIZE = 60  # frequencies: the mean power of fewer is too uncertain
_MIN_CORRECTION = 1.5  # a factor on the level; a smaller disagreement changes nothing
_MIN_PURE_NOISE_SHARE = 0.02  # of the image; if more shows noise alone, the level is not raised
_MAX_RAISED_NOISE = 0.015  # of the spread: anything stronger is taken for the picture's texture
_MIN_EXCESS_POWER = 3  # times the picture's power in a band, for the rest to count as error
_MAX_DETAIL = 0.7  # of the windows' spread: a higher fit has taken correlated noise for detail
_RAISING_PASSES = 2  # the first fit takes some of the errors for detail, so one pass finds too few


class Amplitudes(NamedTuple):
    """The noise and the detail of one plane, from which the restorers take their parameters."""

    noise: float
    """The standard deviation sigma of the errors in the data."""
    detail: float
    """The root mean square length s of the sharp picture's gradient."""
    resolved: float = 1.0
    """Roughly the share of the frequencies at which the blurred picture stands above the noise:
    the mean over them of the picture's power over P. It is 1 without a blur."""


class NoiseGuess(NamedTuple):
    """A plane's measured noise level, and the bounds within which the spectrum may correct it."""

    level: float
    least: float
    most: float


class _Bands(NamedTuple):
    """A power spectrum, pooled into bands of like |H|^2 / |D|^2. Each array has an entry a band."""

    sizes: Floats
    """The number of frequencies."""
    power: Floats
    """The mean power of the data. White noise has sigma^2 in every band."""
    unit_power: Floats
    """The mean of |H|^2 / |D|^2: the power of a blurred picture with a detail of 1."""


def faintest_noise(whole: Block) -> float:
    """The least noise level assumed: that of rounding, or a small share of the spread if larger.

    It keeps a restoration from trusting clean data too far. It is on the [0, 1] scale, as is
    `quantum`: the size of one grey level, or 0 for an image that is stored as floats.
    """
    return max(_ROUNDING_DEVIATION * whole.units.quantum, _MIN_NOISE * whole.spread)


def noise_guesses(whole: Block, noise: NoiseModel | None, *, is_given: bool) -> list[NoiseGuess]:
    """Each plane's noise level, with the bounds within which `_of_blurred` may correct it.

    Without a `noise` model the data are to be met exactly, and all three are 0. A level that the
    user has given is not corrected. A measured one may be lowered. It may be raised too, unless the
    share `noise.support` of the image, which shows that noise and nothing else, is large enough.
    """
    if noise is None:
        return [NoiseGuess(0, 0, 0)] * len(whole.channels)
    faintest = faintest_noise(whole)
    levels = [max(level, faintest) for level in noise.levels]
    if is_given:
        return [NoiseGuess(level, least=level, most=level) for level in levels]
    is_clearly_seen = noise.support > _MIN_PURE_NOISE_SHARE and noise.sigma > faintest
    ceiling = 0 if is_clearly_seen else _MAX_RAISED_NOISE * whole.spread
    return [NoiseGuess(level, least=faintest, most=max(level, ceiling)) for level in levels]


def of_planes(
    windows: list[Block], psf: Floats | None, guesses: list[NoiseGuess], spread: float
) -> list[Amplitudes]:
    """The amplitudes of each plane of the windows: one grey plane, or luma and two of chroma.

    Both noise and detail are raised above 0, so that they are safe to divide by. `spread` is the
    whole image's, and must be above 0. A window's weights are 0 at its unknown pixels.
    """
    found: list[Amplitudes] = []
    for plane, guess in enumerate(guesses):
        if psf is None:
            known = [np.where(each.weights != 0, each.channels[plane], np.nan) for each in windows]
            measured = _of_sharp(known, guess.level)
        else:
            measured = _of_blurred([each.channels[plane] for each in windows], psf, guess)

        is_chroma = plane > 0
        least_detail = _MIN_CHROMA_DETAIL * found[0].detail if is_chroma else _MIN_DETAIL * spread
        detail = max(measured.detail, least_detail)
        noise = measured.noise if measured.noise > 0 else _EXACT_DATA_NOISE * detail
        found.append(Amplitudes(noise, detail, measured.resolved))
    return found


def _of_sharp(windows: list[Floats], noise: float) -> Amplitudes:
    """The amplitudes of windows that have no blur, and are NaN where unknown.

    s^2 is the sum over the axes of (mean squared step - 2 sigma^2), but at least sigma^2.
    """
    noise_variance = noise * noise
    squared_detail = 0.0
    for axis in range(windows[0].ndim):
        steps = np.concatenate([_steps_between_known(each, axis) for each in windows])
        if steps.size:
            mean_square = float(np.mean(np.square(steps, dtype=np.float64)))
            squared_detail += mean_square - 2 * noise_variance
    return Amplitudes(noise, math.sqrt(max(squared_detail, noise_variance)))


def _steps_between_known(window: Floats, axis: int) -> Floats:
    """The differences from each known pixel to the next along an axis, as a flat array.

    Each is divided by the root of the distance between its two pixels. If the picture is a random
    walk, a difference across a gap then has the same variance as one between neighbours.
    """
    lines = np.moveaxis(window, axis, -1)
    known = np.nonzero(~np.isnan(lines))  # their indices along each axis, line after line
    line_indices = known[:-1]
    positions = known[-1]
    is_within_line = ~np.diff(line_indices).any(axis=0)
    differences = np.diff(lines[known])[is_within_line]
    distances = np.diff(positions)[is_within_line]
    steps: Floats = differences / np.sqrt(distances)
    return steps


def _of_blurred(windows: list[Floats], psf: Floats, guess: NoiseGuess) -> Amplitudes:
    """The amplitudes of blurred windows, with the noise level corrected by their spectrum.

    At frequencies that the blur removes, all the power is error, which gives a check on the level.
    The measured level is too high if texture was taken for noise. It is too low if JPEG's rounding
    or a wrong PSF left smooth errors, which it misses, and which deblurring would amplify.
    """
    bands = _pooled_spectrum(windows, psf)
    is_reliable = bands.sizes > _MIN_BAND_SIZE

    # Lower the level if a band is much weaker, since white noise adds its power to every band.
    # This is for pictures that are nearly free of noise, which gain up to 3 dB.
    noise = guess.level
    weakest = math.sqrt(np.min(bands.power, initial=noise**2, where=is_reliable))
    if _MIN_CORRECTION * weakest < noise:
        noise = max(weakest, guess.least)
    fit = _likeliest(bands, noise)

    # Raise it if a band has much more power than the blurred picture can have there: to the root
    # of the largest such excess. Bands stronger than the guess's upper bound are not counted.
    # This is for JPEG files, correlated noise and a PSF that is too wide, which gain several dB.
    max_detail = _MAX_DETAIL * max(float(np.ptp(each)) for each in windows)
    for _ in range(_RAISING_PASSES):
        picture_power = bands.unit_power * min(fit.detail, max_detail) ** 2
        is_unexplained = bands.power > _MIN_EXCESS_POWER * picture_power
        is_error = is_reliable & is_unexplained & (bands.power < guess.most**2)
        error_power = np.max(bands.power - picture_power, initial=0, where=is_error)
        if error_power > (_MIN_CORRECTION * noise) ** 2:
            fit = _likeliest(bands, math.sqrt(error_power))
    return fit


def _pooled_spectrum(windows: list[Floats], psf: Floats) -> _Bands:
    """The mean periodogram of windows of one shape, in bands. Frequency 0 is left out.

    It is divided by the sum of the squared taper, so that white noise has the power sigma^2. A band
    without frequencies has 0 in all three arrays.
    """
    shape = windows[0].shape
    taper = reduce(np.multiply, np.ix_(*map(_tukey_taper, shape)))
    summed_power = sum(_squared_spectrum(window, taper) for window in windows)
    power = np.ravel(summed_power / (len(windows) * np.sum(taper**2)))[1:]

    blur_gain = Blur(psf, shape).power  # |H|^2, on the half of the frequencies that rfftn keeps
    gradient_gain = Differences("periodic", 1, (1,) * len(shape)).spectrum(shape)  # |D|^2, on all
    gradient_gain = gradient_gain[..., : blur_gain.shape[-1]]
    unit_power = blur_gain.ravel()[1:] / gradient_gain.ravel()[1:]

    band_of_frequency = np.searchsorted(_BAND_EDGES, unit_power)
    sizes = np.bincount(band_of_frequency)

    def band_means(values: Floats) -> Floats:
        return np.asarray(np.bincount(band_of_frequency, values) / np.maximum(sizes, 1))

    return _Bands(sizes.astype(np.float64), band_means(power), band_means(unit_power))


def _squared_spectrum(window: Floats, taper: Floats) -> Floats:
    """|rfftn((window - its mean) taper)|^2. The taper keeps the borders from adding power."""
    spectrum = fft.rfftn((window - window.mean()) * taper)
    return np.asarray(np.square(np.abs(spectrum), dtype=np.float64))


def _tukey_taper(length: int) -> Floats:
    """Weights that are 1 in the middle, and fall to 0 as a squared sine towards each end."""
    positions = (np.arange(length) + 0.5) / length  # of the pixels' centres, from 0 to 1
    from_nearer_end = 0.5 - np.abs(positions - 0.5)
    rise = np.minimum(from_nearer_end / _TAPERED_SHARE, 1)
    return np.asarray(np.sin(np.pi / 2 * rise) ** 2, np.float32)


def _likeliest(bands: _Bands, noise: float) -> Amplitudes:
    """The amplitudes with the detail of highest likelihood, given the noise level.

    A grid search minimises Whittle's negative log likelihood, which is the sum over frequencies of
    log P + (observed power) / P, with P the expected power at the top of this file. Each band
    counts once for each of its frequencies. `noise` must be above 0.
    """
    expected = 1 + _DETAIL_TO_NOISE**2 * bands.unit_power  # P / sigma^2, as (candidates, bands)
    observed = bands.power / noise**2
    negative_log_likelihood = (np.log(expected) + observed / expected) @ bands.sizes
    best = np.argmin(negative_log_likelihood)

    # The picture's share of the power, averaged over the frequencies. Frequency 0 counts in full.
    picture_share = 1 - 1 / expected[best]
    resolved = (1 + picture_share @ bands.sizes) / (1 + bands.sizes.sum())
    return Amplitudes(noise, noise * _DETAIL_TO_NOISE[best].item(), float(resolved))
