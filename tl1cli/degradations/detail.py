"""How much detail the sharp picture has. With the noise, that sets every parameter."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft

from tl1cli.core.differences import Differences
from tl1cli.core.operators import Blur
from tl1cli.core.penalties import Floats
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Block

_RATIOS = np.geomspace(0.1, 3000, 200)[:, None]  # of the detail to the noise
_BANDS, _FEWEST = 64, 60  # and the frequencies that make one worth believing
_STEEPEST = 0.7  # the most detail that is believed, in units of the blurred picture's spread
_UNEXPLAINED = 3  # times the power that the picture could have
_PLAINLY_MORE = 1.5
_TAPERED = 0.15
_ROUNDING = 12**-0.5  # the deviation of a rounding error, in grey levels
# Of the spread. No PSF is known better than this, so cleaner data are not trusted further.
_LEAST_NOISE = 5e-4
_MOST_HIDDEN = 0.015  # of the spread: anything stronger is taken for the picture's texture
_PLAINLY_WHITE = 0.02  # of the image
_EXACT = 1e-3  # the noise that stands for none, in units of the detail
_LEAST_CHROMA = 0.2  # of luma's detail


class Amplitudes(NamedTuple):
    """Of one plane."""

    noise: float
    detail: float
    """The root mean square length of the sharp picture's gradient."""
    resolved: float = 1.0
    """The share of the frequencies at which the picture stands above the noise."""


class NoiseGuess(NamedTuple):
    """A measured level, and how far the PSF's evidence may move it."""

    level: float
    least: float
    most: float


def faintest_noise(whole: Block) -> float:
    return max(_ROUNDING * whole.units.quantum, _LEAST_NOISE * whole.spread)


def noise_guesses(whole: Block, noise: NoiseModel | None, *, is_given: bool) -> list[NoiseGuess]:
    """For each plane. Without a model, the data are to be met exactly."""
    if noise is None:
        return [NoiseGuess(0, 0, 0)] * len(whole.channels)
    least = faintest_noise(whole)
    is_sure = is_given or (noise.support > _PLAINLY_WHITE and noise.sigma > least)
    most = 0 if is_sure else _MOST_HIDDEN * whole.spread
    levels = (max(level, least) for level in noise.levels)
    return [NoiseGuess(level, level if is_given else least, max(level, most)) for level in levels]


def of_planes(
    windows: list[Block],
    psf: Floats | None,
    guesses: list[NoiseGuess],
    spread: float,
) -> list[Amplitudes]:
    """The amplitudes of each plane, raised to what is safe to divide by."""
    found: list[Amplitudes] = []
    for plane, guess in enumerate(guesses):
        if psf is None:
            known = [np.where(each.weights != 0, each.channels[plane], np.nan) for each in windows]
            own = in_plain_sight(known, guess.level)
        else:
            own = behind_blur([each.channels[plane] for each in windows], psf, guess)
        detail = max(own.detail, _LEAST_CHROMA * found[0].detail if found else _EXACT * spread)
        found.append(own._replace(detail=detail, noise=own.noise or _EXACT * detail))
    return found


def behind_blur(windows: list[Floats], psf: Floats, guess: NoiseGuess) -> Amplitudes:
    """The likeliest detail, were the sharp picture's differences white and Gaussian.

    Where the blur lets nothing through there is only noise, which may correct the guess. Texture
    can pass for noise, while JPEG's rounding and a wrong PSF leave errors but no fine grain.
    """
    bands = _bands(windows, psf)
    noise, is_ample = guess.level, bands.counts > _FEWEST
    weakest = math.sqrt(np.min(bands.power, initial=noise**2, where=is_ample))
    if _PLAINLY_MORE * weakest < noise:
        noise = max(weakest, guess.least)
    levels = _likeliest(bands, noise)
    steepest = _STEEPEST * max(float(np.ptp(each)) for each in windows)
    for _ in range(2):  # the errors pass for detail at first, and so hide part of themselves
        picture = bands.passed * min(levels.detail, steepest) ** 2
        is_stray = (bands.power > _UNEXPLAINED * picture) & (bands.power < guess.most**2)
        stray = np.max(bands.power - picture, initial=0, where=is_stray & is_ample)
        if stray > (_PLAINLY_MORE * noise) ** 2:
            levels = _likeliest(bands, math.sqrt(stray))
    return levels


class _Bands(NamedTuple):
    """Frequencies that pass alike, pooled. Means, but for the counts."""

    counts: Floats
    power: Floats
    passed: Floats
    """The power that a picture with a detail of 1 would have."""


def _bands(windows: list[Floats], psf: Floats) -> _Bands:
    shape = windows[0].shape
    taper = reduce(np.multiply, np.ix_(*map(_taper, shape)))
    spectra = (fft.rfftn((each - each.mean()) * taper) for each in windows)
    power = sum(np.square(np.abs(each), dtype=np.float64) for each in spectra)
    power = np.ravel(power / (len(windows) * np.sum(taper**2)))[1:]

    gain = Blur(psf, shape).power
    roughness = Differences("periodic", 1, (1,) * len(shape)).spectrum(shape)
    passed = gain.ravel()[1:] / roughness[..., : gain.shape[-1]].ravel()[1:]
    band = np.searchsorted(np.geomspace(1e-9, 1e4, _BANDS), passed)
    counts = np.bincount(band)
    means = (np.bincount(band, x) / np.maximum(counts, 1) for x in (power, passed))
    return _Bands(counts.astype(np.float64), *means)


def _likeliest(bands: _Bands, noise: float) -> Amplitudes:
    expected = 1 + _RATIOS**2 * bands.passed
    best = np.argmin((np.log(expected) + bands.power / noise**2 / expected) @ bands.counts)
    resolved = (1 + (1 - 1 / expected[best]) @ bands.counts) / (1 + bands.counts.sum())
    return Amplitudes(noise, noise * _RATIOS[best].item(), float(resolved))


def in_plain_sight(windows: list[Floats], noise: float) -> Amplitudes:
    """The detail of windows that are sharp already, and NaN where unknown."""
    total = 0.0
    for axis in range(windows[0].ndim):
        steps = np.concatenate([_steps_between_known(each, axis) for each in windows])
        if steps.size:
            total += float(np.mean(np.square(steps, dtype=np.float64))) - 2 * noise * noise
    detail = float(np.sqrt(max(total, noise * noise)))
    return Amplitudes(noise, detail)


def _steps_between_known(window: Floats, axis: int) -> Floats:
    """From each known pixel to the next, scaled to one pixel as for a random walk."""
    lines = np.moveaxis(window, axis, -1)
    *line, place = np.nonzero(~np.isnan(lines))
    in_one_line = ~np.diff(line).any(axis=0)
    steps: Floats = np.diff(lines[*line, place])[in_one_line] / np.sqrt(np.diff(place)[in_one_line])
    return steps


def _taper(length: int) -> Floats:
    from_edge = 0.5 - np.abs((np.arange(length) + 0.5) / length - 0.5)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_edge / _TAPERED, 1)) ** 2, np.float32)
