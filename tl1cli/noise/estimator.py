"""Estimates the noise from pages, each taken by itself.

A network reads a level for each cell, and a power spectrum (survey.py). What it finds to be even
or white is then taken as exactly so, and a level that follows the brightness becomes a noise level
function. A named kind of noise only settles those questions beforehand.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.noise.features import CELL, CORNER, HIGH, LOW, MIDDLE, band_levels, band_means
from tl1cli.noise.level import Level, shortfall, white_level
from tl1cli.noise.level_function import NoiseLevelFunction
from tl1cli.noise.model import FEW_LEVELS, NO_NOISE, TOO_SMALL, NoiseModel, is_blotchy
from tl1cli.noise.photons import AnscombeTransform
from tl1cli.noise.repeats import checked_by_repeats
from tl1cli.noise.rician import RicianTransform, is_coil_floor, rician_sigma
from tl1cli.noise.survey import Survey
from tl1cli.pixels.sample import Sample
from tl1cli.settings import NoiseKind

_AMPLE = 200_000  # pixels
_BAND = 32  # rows
_MOST_OF = 0.8  # a range
_ROUNDING = 0.35  # grey levels. Rounding alone leaves 0.29, which no rounded result can lose.
_PRECISION = 4e-6  # differences below this share of the values are float32's own
_FEW_STEPS = 3.5  # from the lowest value to the highest
_PLAINLY_WHITE = 2.5  # log odds. In doubt, a nearly flat spectrum costs less than a flat one.
_EVEN = 0.1  # a standard deviation of log levels that makes no difference to a result
# A camera smooths and compresses chroma, whose noise then lies in blotches wider than a cell. So it
# is taken to have at least this share of luma's, and is given a margin.
_CHROMA_FLOOR = 0.6
_CHROMA_MARGIN = 1.15
_UNCHECKED_MARGIN = 1.06  # the network is fitted to err low, and only white noise can be checked
_SURE = 4  # log odds that no statistic overturns
_DARK_FIELD = 3  # its brightness reaches so many times farther up than down
_DARK_FIELD_ODDS = 3
_BLACK_FIELD = 10  # a dark field by the same ratio, which few photographs are
_PER_MISFIT = 2  # log odds for each unit of `Profile.misfit`
_SAME_FIT = 0.1  # a difference in that misfit which tells nothing
_PLAIN_LAW = 1  # and one that leaves no doubt
_HEAVY = 0.3  # an excess kurtosis that texture and chance do not explain
_COMPRESSED = 0.95  # the share of the finest noise that is left, if anything has removed some


def is_measurable(shape: tuple[int, ...]) -> bool:
    return min(shape[-2:]) >= CELL


def estimate(sample: Sample, kind: NoiseKind, *, may_vary: bool, needs_level: bool) -> NoiseModel:
    """The noise as it is found. Unless it `needs_level`, the caller will scale it."""
    noiseless = NoiseModel.flat(0.0, len(sample.channels))
    if not is_measurable(sample.channels.shape):
        return replace(noiseless, why_none=TOO_SMALL)
    if not (survey := _surveyed(sample.planes)):
        return replace(noiseless, why_none=NO_NOISE)

    law = cache(lambda: _level_function(survey, sample))
    is_open = kind == "auto" and may_vary
    if why := _why_none(survey, sample, kind):
        model = replace(noiseless, why_none=why)
    elif kind == "rician":
        return _rician(survey, sample, needs_level=needs_level)
    elif kind == "poisson" or (is_open and _follows_brightness(survey, sample, law)):
        model = _signal_dependent(survey, sample, law)
    else:
        model = _stationary(survey, sample, kind, varies=may_vary and _varies(survey))
    return checked_by_repeats(model, sample) if needs_level and why != FEW_LEVELS else model


def _surveyed(planes: Floats) -> Survey | None:
    """The survey of a sample, or of a quarter of it if that plainly shows even, white noise."""
    count, _, height, width = planes.shape
    if planes[0].size > _AMPLE and (bands := round(height / (4 * _BAND))):
        tops = ((np.arange(bands) + 0.5) * height / bands - _BAND / 2).astype(int) // CELL * CELL
        rows = planes.take(np.add.outer(tops, range(_BAND)), axis=2)
        rows = rows.reshape(count, -1, _BAND, width)
        # A few bright spots may have photon noise, so the rows must show the whole range.
        shows_range = Sample(rows[:1]).spread > _MOST_OF * Sample(planes[:1]).spread
        if shows_range and (part := Survey.of(rows)):
            is_even_noise = min(part.odds("noisy"), part.odds("even")) > _SURE
            if is_even_noise and part.odds("white") > _PLAINLY_WHITE:
                return part
    return Survey.of(planes)


def _why_none(survey: Survey, sample: Sample, kind: NoiseKind) -> str | None:
    """The reason why there is no noise to remove, if there is none."""
    if kind == "poisson" or survey.odds("signal_dependent") > 0:
        least = 0.0  # counts of a photon or two have few levels, and yet are all noise
    elif sample.spread / sample.quantum < _FEW_STEPS:
        return FEW_LEVELS
    else:
        least = _ROUNDING * sample.quantum
    sizes = np.sort(np.abs(survey.brightness))
    least = max(least, _PRECISION * float(sizes[3 * len(sizes) // 4]))
    is_noisy = survey.level > least and (survey.odds("noisy") > 0 or kind != "auto")
    return None if is_noisy else NO_NOISE


def _varies(survey: Survey) -> bool:
    return survey.odds("even") < 0 and float(np.log(survey.levels).std()) > _EVEN


def _follows_brightness(
    survey: Survey, sample: Sample, law: Callable[[], NoiseLevelFunction]
) -> bool:
    """The network's odds, and how much better than one level a noise level function fits."""
    odds = survey.odds("signal_dependent")
    has_blotches = is_blotchy(survey.spectra[0])
    if odds < (0 if has_blotches else -_SURE):
        return False
    profile = survey.profile
    even_misfit = profile.even_misfit
    law_misfit = float(profile.misfit(law().variance(profile.brightness)))
    low, middle, high = np.sort(survey.brightness)[[0, len(survey.levels) // 2, -1]]
    upwards = high - middle
    downwards = middle - low
    # Under blotches a map does better than a transform of each pixel, but for the edges of bright
    # objects in a dark field, which it cannot follow.
    if has_blotches:
        return bool(upwards > _BLACK_FIELD * downwards and even_misfit - law_misfit > _PLAIN_LAW)
    # One brightness shows no growth, but its noise can have the variance and the skew of counts.
    if law().is_count and abs(law_misfit - even_misfit) < _SAME_FIT and _has_photon_skew(sample):
        return True
    # Stars on an even sky say little about their own noise, but light that faint is counted.
    if upwards > _DARK_FIELD * downwards:
        odds += _DARK_FIELD_ODDS
    return bool(odds + _PER_MISFIT * (even_misfit - 2 * law_misfit + law().is_count) > 0)


def _has_photon_skew(sample: Sample) -> bool:
    """Whether the third moment is nearer to Poisson's, one step times the variance, than to 0."""
    values = sample.channels[0][~np.isnan(sample.channels[0])]
    steps = (values - values.mean(dtype=np.float64)) / sample.quantum
    return bool(np.mean(steps**3) > np.mean(steps**2) / 2)


def _level_function(survey: Survey, sample: Sample) -> NoiseLevelFunction:
    return NoiseLevelFunction.of(survey.profile, sample.quantum, -sample.offset)


def _stationary(survey: Survey, sample: Sample, kind: NoiseKind, *, varies: bool) -> NoiseModel:
    """The spectrum of each plane, and a map if the level `varies`."""
    before, after = survey.spectra  # any compression
    white_odds = {"white": math.inf, "camera": -math.inf}.get(kind, survey.odds("white"))
    is_flat = white_odds > _PLAINLY_WHITE
    shapes = _by_plane(survey, before)  # multiples of the survey's level
    if is_flat:
        levels = band_levels(shapes, HIGH)
        if kind != "white":  # named white, correlated noise has the level of its finest grain
            levels = levels / levels[0]
        shapes = np.multiply.outer(levels, np.ones((CELL, CELL)))

    is_compressed = band_levels(after, CORNER)[0] < _COMPRESSED * band_levels(before, CORNER)[0]
    can_be_checked = white_odds >= 0 and not is_compressed
    luma = Level(0)
    if can_be_checked:
        guesses = survey.level / survey.span * band_levels(shapes, HIGH)
        cells = survey.evened if varies else survey.cells
        checked = [white_level(cells, plane, guess) for plane, guess in enumerate(guesses)]
        luma = checked[0]
        if not varies:
            for shape, level, guess in zip(shapes, checked, guesses, strict=True):
                shape *= level.sigma / guess if guess else 0
    sigma = survey.level * math.sqrt(np.mean(np.square(shapes)))

    if not can_be_checked:
        shapes *= _UNCHECKED_MARGIN
    elif not (is_flat or varies):  # over plainly white noise, an excess is faint objects
        factors = shortfall(survey.cells, survey.level / survey.span * shapes[0])
        if factors is not None:
            shapes[0] *= factors
    if is_blotchy(shapes) and shapes[1:].any():
        shapes[1:] = _CHROMA_MARGIN * np.maximum(shapes[1:], _CHROMA_FLOOR * shapes[0])
    return NoiseModel(
        "camera" if is_blotchy(shapes) else "white",
        sigma,
        tuple((survey.level * band_levels(shapes, MIDDLE)).tolist()),
        spectrum=None if is_flat else (survey.level * shapes).astype(np.float32),
        level_map=survey.level_map(sample.offset) if varies else None,
        support=luma.support,
        kurtosis=luma.kurtosis if luma.kurtosis > _HEAVY and not varies else 0,
    )


def _by_plane(survey: Survey, spectra: Floats) -> Floats:
    """Each plane's spectrum. The network's one for chroma is shared out by the quietest cells."""
    power = survey.cells.power
    if len(power) == 1:
        return spectra[:1].astype(np.float64)
    chroma = band_means(power[1:].reshape(-1, len(LOW)), MIDDLE).reshape(2, -1)
    chroma = chroma[:, survey.cells.live.ravel()]
    quiet = np.sort(chroma)[:, : 3 * chroma.shape[1] // 4 + 1].mean(axis=1)
    shares = np.sqrt(quiet / quiet.mean()) if quiet.any() else quiet
    return np.concatenate([spectra[:1], shares[:, None, None] * spectra[1]], dtype=np.float64)


def _signal_dependent(
    survey: Survey, sample: Sample, law: Callable[[], NoiseLevelFunction]
) -> NoiseModel:
    """Noise with a level function for each channel. Colour is surveyed again once it is even."""
    if is_grey := len(sample.channels) == 1:
        vst = AnscombeTransform.of([law()], sample)
    else:
        surveys = map(Survey.of, sample.channels[:, None])
        laws = [_level_function(each, sample) if each else None for each in surveys]
        vst = AnscombeTransform.of(laws, sample)
        sample = Sample(vst.forward(sample.channels, sample.offset))
        survey = Survey.of(sample.planes) or survey
    model = replace(_stationary(survey, sample, "auto", varies=is_grey), level_map=None)
    # The flattest cells of skewed noise are too quiet, so they may only raise the functions' level.
    level = max(model.sigma, vst.level) if model.kind == "camera" else vst.level
    return replace(model.scaled_to(level), kind="poisson", vst=vst, kurtosis=0)


def _rician(survey: Survey, sample: Sample, *, needs_level: bool) -> NoiseModel:
    """Magnitude noise, whose sigma is that of the complex signal."""
    model = _stationary(survey, sample, "auto", varies=False)
    shift = sample.offset * math.sqrt(len(sample.channels))
    keeps_floor = is_coil_floor(survey.brightness + shift, np.square(survey.levels), is_known=True)
    model = replace(model, kind="rician", vst=RicianTransform(), keeps_floor=keeps_floor)
    if not needs_level:
        return model
    level = rician_sigma(survey.profile, shift)
    model = model.scaled_to(level)
    if np.log(np.maximum(survey.levels / level, 1)).std() > _EVEN:  # as parallel imaging makes it
        return replace(model, level_map=survey.level_map(sample.offset, least=level))
    return model
