"""Measures the noise with a guide: a map of its level, or the difference of two exposures.

That difference is a draw: an image of pure noise (stages/difference.py). The square of a map or a
draw estimates each pixel's variance, so both set the level and its map in the same way. A draw
also shows the spectrum, and how the noise grows with brightness.
"""

import math
from dataclasses import replace

import numpy as np

from tl1cli.core.blur import gaussian
from tl1cli.core.penalties import Floats
from tl1cli.errors import ImageError
from tl1cli.frozen import frozen
from tl1cli.noise import features
from tl1cli.noise.estimator import is_measurable
from tl1cli.noise.features import AREA, CELL, MIDDLE, band_levels
from tl1cli.noise.level_function import NoiseLevelFunction, Profile, brightness_bins
from tl1cli.noise.model import NO_NOISE, Kind, NoiseModel, is_blotchy
from tl1cli.noise.photons import AnscombeTransform
from tl1cli.pixels.colour import to_luma_chroma
from tl1cli.pixels.sample import Sample, Seen
from tl1cli.settings import Guide, NoiseKind

_MAP_BLUR = 6  # pixels. A draw of white noise then gives its level to 3%.
# On a map, as multiples of the root mean square level.
_LOWEST = 0.02
_HIGHEST = 30
_PRIOR = 1e-8  # a relative variance, by which a place without a guide gets the factor 1
_EVEN = 0.1  # a relative deviation of levels that makes no difference to a result
_FLAT = 0.04  # and one of a spectrum
_CHANCE = 1.5  # standard errors
_PLAIN_LAW = 0.3  # how much lower the misfit of a level function must be than that of one level
_LEFT_BY_LAW = 0.6  # the most that a true level function leaves of the unevenness
_RICIAN_ROUNDS = 3  # its share of the variance depends on the level that is sought


@frozen
class GuideMap:
    """The level that the guide shows at each place, over the one that `law` expects there."""

    law: NoiseModel
    """The model without this map."""
    blur: float
    """The width over which squares are averaged, in pixels."""
    is_series: bool

    def __call__(self, seen: Seen, page_levels: Floats) -> Floats:
        shown, expected = _variances(self.law, seen)
        by_page: Floats | float = 1.0
        # A series gets a factor for each page times one for each place. Any other pattern of
        # weights would raise its rank.
        if self.is_series:
            places = tuple(range(1, shown.ndim))
            by_page = _ratio(*(each.sum(places, keepdims=True) for each in (shown, expected)))
            shown = shown.sum(axis=0)
            expected = (by_page * expected).sum(axis=0)
        by_place = _ratio(gaussian(shown, self.blur), gaussian(expected, self.blur))
        return np.asarray(np.sqrt(by_page * by_place).clip(_LOWEST, _HIGHEST), np.float32)


def guided(
    blind: NoiseModel, sample: Sample, guide: Guide, kind: NoiseKind, *, is_series: bool
) -> NoiseModel:
    """The model that the sample's guide shows. `blind` has what a guide cannot show."""
    assert sample.guide is not None
    is_known = ~np.isnan(sample.guide)
    if sample.spread and not is_known.any():
        raise ImageError(f"its {guide} has no value where the image has one")
    planes = len(blind.levels)
    if not (sample.spread and sample.guide[is_known].any()):
        return replace(NoiseModel.flat(0.0, planes), why_none=NO_NOISE)
    level = math.sqrt(np.mean(np.square(sample.guide[is_known], dtype=np.float64)))

    model = blind if blind.sigma else NoiseModel.flat(level, planes)
    model = replace(model, level_map=None, page_levels=(), of_a_page=None)
    is_draw = guide == "second exposure"
    if is_draw and not is_series:  # a series has its own repeats, which show these as well
        model = _of_draw(model, sample, level, kind)
    for _ in range(_RICIAN_ROUNDS if model.kind == "rician" else 1):
        shown, expected = (each.sum(dtype=np.float64) for each in _variances(model, sample))
        model = model.scaled_to(model.sigma * math.sqrt(_ratio(shown, expected)))

    model = replace(model, guide=guide)
    # Windows may have missed a place that differs, so only a whole page can do without a map.
    is_whole_page = not is_series and len(sample.origins) == 1
    if is_draw and is_whole_page and _unevenness(model, sample) < _EVEN:
        return model
    return replace(model, level_map=GuideMap(model, _MAP_BLUR if is_draw else 0, is_series))


def _variances(law: NoiseModel, seen: Seen) -> tuple[Floats, Floats]:
    """Each pixel's variance by the guide and by the law, over sigma^2. 0 where it has no guide."""
    assert seen.guide is not None
    shown = np.square(seen.guide / law.sigma, dtype=np.float32).mean(axis=0)
    expected = np.square(law.pixel_levels(seen) / law.sigma, dtype=np.float32).mean(axis=0)
    is_known = ~np.isnan(shown + expected)
    return np.where(is_known, shown, 0), np.where(is_known, expected, 0)


def _ratio(shown: Floats, expected: Floats) -> Floats:
    return (shown + _PRIOR) / (expected + _PRIOR)


def _unevenness(model: NoiseModel, sample: Sample) -> float:
    """How far a draw's level strays from the model's from place to place, as a share of it.

    Chance moves neighbouring blocks independently, so their covariance is the true variance.
    """
    if not is_measurable(sample.channels.shape):
        return 0
    shown, expected = (features.cut(each).mean(axis=(-2, -1)) for each in _variances(model, sample))
    excess = shown - expected * _ratio(shown.sum(), expected.sum())
    down = np.sum(excess[:, 1:] * excess[:, :-1])
    across = np.sum(excess[..., 1:] * excess[..., :-1])
    of_variance = math.sqrt(max(down + across, 0) / (2 * np.square(shown).sum() + _PRIOR))
    return of_variance / 2  # a variance strays twice as far as its root


def _of_draw(blind: NoiseModel, sample: Sample, level: float, kind: NoiseKind) -> NoiseModel:
    """The spectrum of a draw of noise whose root mean square is `level`, and any level function."""
    assert sample.guide is not None
    if not is_measurable(sample.channels.shape):
        return blind
    draws = features.cut(sample.guide / level).reshape(len(sample.guide), -1, AREA)
    brightness = features.cut(sample.channels).mean(axis=-1).reshape(len(draws), -1)
    is_whole = ~np.isnan(draws.sum(axis=(0, 2)) + brightness.sum(axis=0))
    draws = draws[:, is_whole]
    if not draws.any():
        return blind

    even = _with_spectrum(draws, level)
    if kind == "rician":
        return replace(even, kind=kind, vst=blind.vst, keeps_floor=blind.keeps_floor)
    # Under blotches a map does better than a transform of each pixel.
    may_be_photons = kind == "poisson" or (kind == "auto" and even.kind != "camera")
    if not may_be_photons:
        return even

    by_law, lead = _with_level_function(draws, level, brightness[:, is_whole], sample)
    if kind == "poisson":
        return by_law
    # Noise that varies with place follows the brightness too, if by chance that does likewise.
    most_left = max(_LEFT_BY_LAW * _unevenness(even, sample), _EVEN)
    return by_law if lead >= _PLAIN_LAW and _unevenness(by_law, sample) < most_left else even


def _with_level_function(
    draws: Floats, unit: float, brightness: Floats, sample: Sample
) -> tuple[NoiseModel, float]:
    """A model of photon noise for (C, count, 64) cells, and its lead over one level."""
    variances = np.square(unit * draws.astype(np.float64)).mean(axis=-1)
    profiles = list(map(_profile, brightness, variances))
    laws = [p and NoiseLevelFunction.of(p, sample.quantum, -sample.offset) for p in profiles]
    leads = [_lead(law, p) for law, p in zip(laws, profiles, strict=True) if law and p]
    vst = AnscombeTransform.of(laws, sample)
    sizes = draws.std(axis=(1, 2), keepdims=True)  # the transform gives all channels one level
    stable = _with_spectrum(draws / np.where(sizes > 0, sizes, 1), unit)
    return replace(stable.scaled_to(vst.level), kind="poisson", vst=vst), float(np.mean(leads))


def _with_spectrum(draws: Floats, unit: float) -> NoiseModel:
    """From (C, count, 64) cells in that unit. A spectrum that is flat but for chance is dropped."""
    power = features.power_spectra(to_luma_chroma(draws)).mean(axis=1, dtype=np.float64)
    power[:, 0] = power[:, features.ORDER == 1].mean(axis=1)  # a cell's mean has lost its drifts
    spectrum = unit * np.sqrt(power).reshape(-1, CELL, CELL)
    sigma = unit * math.sqrt(power.mean())
    chance = _CHANCE / math.sqrt(2 * draws.shape[1])
    if spectrum[0].std() < math.hypot(_FLAT, chance) * spectrum[0].mean():
        return NoiseModel("white", sigma, tuple((unit * np.sqrt(power.mean(axis=1))).tolist()))
    kind: Kind = "camera" if is_blotchy(spectrum) else "white"
    levels = tuple(band_levels(spectrum, MIDDLE).tolist())
    return NoiseModel(kind, sigma, levels, spectrum=spectrum.astype(np.float32))


def _profile(brightness: Floats, variance: Floats) -> Profile | None:
    """Of one channel's cells. None if it has no noise."""
    is_noisy = variance > 0
    if not is_noisy.any():
        return None
    bins = brightness_bins(brightness[is_noisy])
    cells = np.bincount(bins).astype(np.float64)
    means = (np.bincount(bins, each[is_noisy]) / cells for each in (brightness, variance))
    return Profile(next(means), next(means), cells)


def _lead(law: NoiseLevelFunction, profile: Profile) -> float:
    """How much better the function fits than one level does."""
    return profile.even_misfit - float(profile.misfit(law.variance(profile.brightness)))
