"""The one estimator of the noise.

It starts from the simplest model, white noise of one level, and widens that only where the sample
plainly shows more: a spectrum that is not flat, JPEG's rounding, or growth with brightness.
"""

import math
from dataclasses import replace
from operator import attrgetter

import numpy as np

from tl1cli.noise import spectrum
from tl1cli.noise.blocks import SIDE
from tl1cli.noise.brightness import Profile, fit_law, measure_profile
from tl1cli.noise.compression import level_before_compression
from tl1cli.noise.level import level_between_gaps, measure_levels
from tl1cli.noise.model import Kind, NoiseModel
from tl1cli.noise.photons import PhotonStabiliser
from tl1cli.noise.plateau import find_plateau
from tl1cli.noise.rician import RicianStabiliser, rician_sigma
from tl1cli.noise.scene import Scene
from tl1cli.pixels.sample import Sample
from tl1cli.settings import NoiseKind

NO_NOISE = "no noise found"
TOO_SMALL = "too small to measure its noise"
FEW_LEVELS = "too few grey levels to tell noise from drawing"

# Correlated noise leaves next to no block that looks white.
_PLAINLY_WHITE = 0.02
_ALL_FLAT = 0.25  # the support of pure noise
_COMPRESSION_SLACK = 1.4  # a plateau within this factor of JPEG's level is that same noise
_LEAST_EVIDENCE, _CERTAIN_EVIDENCE = 5, 130  # see `Law.evidence`
_FLAT_SHARE = 0.1  # of the blocks, on which stabilised noise shows its tilt
_MOST_TILT = 2.0  # beyond this, a tilt is the picture's


def is_measurable(shape: tuple[int, ...]) -> bool:
    return min(shape[-2:]) >= SIDE


def measure_noise(
    sample: Sample, kind: NoiseKind, sigma: float | None = None, *, even: bool = False
) -> NoiseModel:
    """Estimates whichever of the kind and the level is not given.

    With a `sigma`, or with `even`, "auto" assumes one level for all brightnesses.
    """
    count = len(sample.channels)
    assumed: Kind = "camera" if kind == "camera" else "white"
    if not sample.spread or not is_measurable(sample.channels.shape):
        why = None if sigma else NO_NOISE if is_measurable(sample.channels.shape) else TOO_SMALL
        return NoiseModel(assumed, sigma or 0.0, (sigma or 0.0,) * count, why_none=why)

    scene = Scene.of(sample)
    if kind == "rician":
        return _rician(scene, sigma)
    model = _even(scene)
    if kind == "camera" or (kind != "white" and not _is_plainly_white(model)):
        model = _correlated(scene, forced=kind == "camera") or model
    if kind in ("auto", "white") and (compressed := _compressed(scene, model)):
        model = compressed
    elif kind == "poisson" or (kind == "auto" and sigma is None and not even):
        model = _growing(scene, model, forced=kind == "poisson" or scene.is_speckled) or model

    if sigma is None:
        return model
    # Channels that share their noise, as in a grey picture stored as RGB, put it all into luma.
    is_shared = _is_plainly_white(model) and min(model.levels) < 0.5 * model.levels[0]
    if sigma and model.sigma and (model.kind != "white" or is_shared):
        return model.scaled_to(sigma)
    return NoiseModel(assumed, sigma, (sigma,) * count, support=model.support)


def _even(scene: Scene) -> NoiseModel:
    """One level for all brightnesses, from the highest frequencies."""
    sample, planes = scene.sample, scene.planes
    found = measure_levels(planes, sample.clipped)
    levels = [each.sigma for each in found]
    if not any(levels) and np.isnan(sample.channels[0]).any() and scene.noiseless.mean() < 0.5:
        levels = [level_between_gaps(plane) for plane in planes]
    levels = [level * sample.spread if level > scene.resolution else 0.0 for level in levels]
    sigma = math.hypot(*levels) / math.sqrt(len(levels))
    why = None if sigma else FEW_LEVELS if scene.has_few_levels else NO_NOISE
    return NoiseModel("white", sigma, tuple(levels), support=found[0].support, why_none=why)


def _is_plainly_white(model: NoiseModel) -> bool:
    return model.levels[0] > 0 and model.support > _PLAINLY_WHITE


def _correlated(scene: Scene, *, forced: bool) -> NoiseModel | None:
    """Luma's level stands in for chroma's, which cameras smooth too hard to be measured."""
    plateau = find_plateau(scene.planes[0])
    if not plateau:
        return None
    is_plain = plateau.is_noise and plateau.sigma > scene.resolution and not scene.has_clean_areas
    if not (forced or is_plain):
        return None
    spread = scene.sample.spread
    shape = spectrum.with_margin(spectrum.measure_spectrum(scene.planes)) * np.float32(spread)
    middle = (plateau.middle * spread,) * len(shape)
    why = None if plateau.sigma else NO_NOISE
    return NoiseModel("camera", plateau.sigma * spread, middle, spectrum=shape, why_none=why)


def _compressed(scene: Scene, otherwise: NoiseModel) -> NoiseModel | None:
    """White noise under JPEG's rounding, unless `otherwise` explains that level or more."""
    if _is_plainly_white(otherwise):
        return None
    level = level_before_compression(scene.sample.channels, scene.quantum)
    slack = 1 if otherwise.spectrum is None else _COMPRESSION_SLACK
    if slack * level <= otherwise.levels[0]:
        return None
    return NoiseModel("white", level, (level,) * len(otherwise.levels))


def _growing(scene: Scene, even: NoiseModel, *, forced: bool) -> NoiseModel | None:
    """The model whose variance grows with brightness, if that is plainly better, or is forced."""
    profiles = _profiles(scene, 1 if even.spectrum is None else spectrum.tilt(even.spectrum))
    laws = [profile and fit_law(profile, scene.counts) for profile in profiles]
    plainest = max(filter(None, laws), key=attrgetter("evidence"), default=None)
    if not plainest or not (forced or plainest.evidence > _LEAST_EVIDENCE):
        return None

    stabiliser = PhotonStabiliser.of([law or plainest for law in laws], scene.sample)
    model = NoiseModel("poisson", stabiliser.level, (), stabiliser)
    stable = replace(scene, sample=model.stabilised(scene.sample), quantum=0)
    if even.spectrum is not None and (correlated := _correlated(stable, forced=True)):
        model, tilt = replace(correlated, kind="poisson", stabiliser=stabiliser), 1.0
    else:
        # The law gives the level, since the flattest blocks of skewed noise are too quiet.
        shape = _even(stable)
        tilt = max(spectrum.tilt(spectrum.measure_spectrum(stable.planes, share=_FLAT_SHARE)), 1)
        level = model.sigma * math.sqrt(min(tilt, _MOST_TILT))
        levels = tuple(level * (each / shape.sigma if shape.sigma else 1) for each in shape.levels)
        model = replace(model, levels=levels, support=shape.support)
    if model.sigma <= scene.resolution * scene.sample.spread:
        return None
    # Texture passes for noise the more easily, the fainter and the less white that noise is, and
    # the less of the image is flat. A correlated noise's highest frequencies say little about it.
    faintness = 1 if plainest.is_count else scene.sample.spread / model.sigma
    doubt = math.inf if even.spectrum is not None else faintness * (1 - model.support / _ALL_FLAT)
    needed = min(tilt * max(doubt, _LEAST_EVIDENCE), _CERTAIN_EVIDENCE * max(tilt / _MOST_TILT, 1))
    is_plain = plainest.evidence > needed and not scene.has_clean_areas
    return model if forced or is_plain else None


def _rician(scene: Scene, sigma: float | None) -> NoiseModel:
    if sigma is None:
        profiles = filter(None, _profiles(scene, tilt=1))
        found = [rician_sigma(profile, scene.sample.offset) for profile in profiles]
        sigma = math.hypot(*found) / math.sqrt(len(found)) if found else 0.0
    levels = (sigma,) * len(scene.sample.channels)
    if not sigma:
        return NoiseModel("rician", 0.0, levels, why_none=NO_NOISE)
    return NoiseModel("rician", sigma, levels, RicianStabiliser())


def _profiles(scene: Scene, tilt: float) -> list[Profile | None]:
    low, high = scene.sample.extremes
    return [measure_profile(each, low, high, tilt) for each in scene.without_noiseless()]
