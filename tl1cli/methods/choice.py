"""Makes the recipe for a sample: measures its noise, and chooses the method and its parameters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tl1cli.methods import band_limit, gradient
from tl1cli.methods.gradient_parameters import gradient_risk
from tl1cli.methods.mosaic import mosaic
from tl1cli.methods.patch import PatchFilter
from tl1cli.methods.recipe import Link, Recipe, weights_of
from tl1cli.methods.risk import FEWEST_PIXELS, RiskEstimate
from tl1cli.noise.measure import measure_noise
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings

_HARD_EDGE_KNEE = 15  # in noise levels
_UNEVEN = ("poisson", "rician")


def needs_noise(settings: Settings) -> bool:
    """A gradient model that is given whole applies to the stored pixels, unless told otherwise."""
    is_as_given = settings.is_complete and settings.method != "tl1-patch"
    return settings.strength > 0 and not (is_as_given and settings.noise not in _UNEVEN)


def noise_of(sample: Sample, settings: Settings) -> NoiseModel:
    is_fixed = settings.noise == "auto" and (settings.paper or settings.is_complete)
    return measure_noise(sample, settings.noise, settings.sigma, one_level=is_fixed)


def choose(
    sample: Callable[[], Sample], count: int, settings: Settings, shared: Recipe | None = None
) -> Recipe:
    """For `count` planes. The sample is not taken unless something depends on it."""
    if not needs_noise(settings):
        named = replace(settings, method="tl1") if settings.method == "auto" else settings
        return Recipe(named, None, gradient.as_given(named, count))
    noise = noise_of(sample(), settings)
    if shared and shared.noise and shared.noise.describes(sample(), noise):
        return shared
    return choose_for(sample(), noise, settings)


def choose_for(
    sample: Sample, noise: NoiseModel, settings: Settings, link: Link | None = None
) -> Recipe:
    candidates = []
    methods = ["tl1", "tl1-patch"] if settings.method == "auto" else [settings.method]
    if len(methods) > 1 and noise.spectrum is not None:  # a photograph, then
        methods = ["tl1-patch"]
    for method in methods:
        own = replace(settings, method=method)  # type: ignore[arg-type]
        planes = (
            () if method == "tl1-patch" else gradient.plan(sample, noise, own, weights_of(link))
        )
        candidates.append(Recipe(own, noise, planes, link=link))
    if band_limit.applies(noise, settings):
        if len(candidates) > 1 and not _has_hard_edges(candidates[0], noise):
            del candidates[0]
        return band_limit.best_of(candidates, sample, noise)
    return candidates[len(candidates) > 1 and _patch_wins(sample, noise, *candidates)]


def _has_hard_edges(recipe: Recipe, noise: NoiseModel) -> bool:
    """With its knee far out, TL1 is total variation, which does not beat tl1-patch."""
    luma = recipe.planes[0]
    return bool(luma and luma.a and luma.a < _HARD_EDGE_KNEE * noise.levels[0])


def _patch_wins(sample: Sample, noise: NoiseModel, gradients: Recipe, patches: Recipe) -> bool:
    # Larger pieces than the parameter search takes, since blocks are matched over a distance.
    trial = mosaic(sample, side=64, pieces=18, noise=noise)
    if not noise.sigma or trial.counted.sum() < FEWEST_PIXELS:
        return False
    levels = [level or noise.sigma for level in noise.levels]
    estimates = [RiskEstimate(trial, plane, level) for plane, level in enumerate(levels)]
    shrink = PatchFilter(
        replace(patches.settings, strength=1, effort="normal"), noise, patches.link
    )
    from_noisy = shrink(trial.planes)
    from_nudged = shrink(np.stack([estimate.nudged for estimate in estimates]))
    lead = 0.0
    for plane, (settings, estimate) in enumerate(zip(gradients.planes, estimates, strict=True)):
        if settings:
            patch_risk = estimate(from_noisy[plane], from_nudged[plane])
            weight = (levels[plane] / noise.sigma) ** 2
            risk = gradient_risk(settings, estimate, weights_of(gradients.link))
            lead += weight * (risk - patch_risk)
    return lead > 0
