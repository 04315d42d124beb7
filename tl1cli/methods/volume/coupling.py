"""How much the pages of a volume can learn from each other, by the estimated error."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.methods import knee_search
from tl1cli.methods.gradient_parameters import gradient_risk, guess, trial_solver
from tl1cli.methods.patch import PatchFilter
from tl1cli.methods.recipe import Blocks, Link
from tl1cli.methods.risk import RiskEstimate
from tl1cli.methods.volume.levels import LevelKeeper, with_levels
from tl1cli.noise.model import NoiseModel
from tl1cli.settings import Settings

_WEAKEST, _STRONGEST = 0.1, 8.0
STRONG = 1.5
"""From this weight on, pages are given back their own brightness."""
_DOUBTFUL = 0.7  # a weight
_ALIGNED = 1.4  # the differences between pages, over those within them
# In sigma^2. Pages that gain less from each other gain more from parameters of their own.
_LEAST_GAIN = 0.004


class Coupling(NamedTuple):
    weight: float
    relief: float = 1.0
    """The best smoothing with this weight, over the best for a page alone."""


def from_spacing(settings: Settings) -> float:
    """The weight that turns a difference between pages into one over a pixel's length."""
    z, y, x = settings.spacing or (1, 1, 1)
    return min(math.sqrt(y * x) / z, _STRONGEST)


def find_coupling(estimate: RiskEstimate, noise: NoiseModel, given: Settings) -> Coupling:
    """Starts at the voxel size, which also bounds it, loosely: optics blur more along z."""
    sigma, level = noise.levels[0], LevelKeeper.of(noise).level
    start = max(from_spacing(given), _WEAKEST)
    most = min(2 * math.sqrt(from_spacing(given)), _STRONGEST) if given.spacing else _STRONGEST
    plain = Settings(method="tv", backend=given.backend)  # has no knee, and settles soonest

    @cache
    def risk(weight: float, smoothing: float) -> float:
        solver = trial_solver(guess(plain, sigma, smoothing), (weight, 1, 1))
        solver = solver.for_exactly(round(10 + 2 * weight))
        results = []
        for each in (estimate.noisy, estimate.nudged):
            image = solver(each).image
            results.append(with_levels(image, each, level) if weight >= STRONG else image)
        return estimate(*results)

    @cache
    def best(weight: float) -> tuple[float, float]:
        usual = (best(0)[0] if weight else 0.55) * (1 + weight * weight / 2) ** -0.25
        return knee_search.best_smoothing(lambda smoothing: risk(weight, smoothing), usual)

    weight, least = knee_search.nearest_minimum(
        lambda weight: best(weight)[1], start, 2, (_WEAKEST, most)
    )
    if best(start)[1] - least < _LEAST_GAIN / 2:  # within the estimate's own error
        weight, least = start, best(start)[1]
    weight = min(weight, most)
    if least > best(0)[1] - (_LEAST_GAIN if weight < _DOUBTFUL else 0):
        return Coupling(0)
    return Coupling(weight, best(weight)[0] / best(0)[0])


def holds(found: Coupling, estimate: RiskEstimate, chosen: Settings) -> bool:
    """A weak coupling helps total variation, but may only harm a drawing's close knee."""
    if found.weight >= _DOUBTFUL or not chosen.mu:
        return True
    alone = replace(chosen, mu=chosen.mu * found.relief)
    linked = gradient_risk(chosen, estimate, (found.weight, 1, 1))
    return linked < gradient_risk(alone, estimate, (0, 1, 1)) - _LEAST_GAIN


def find_blocks(estimate: RiskEstimate, noise: NoiseModel, given: Settings) -> Blocks:
    """The form of tl1-patch that does best on luma."""
    luma = replace(noise, spectrum=noise.by_frequency()[:1])
    # Not at the fast effort, which ranks the forms otherwise on text.
    settings = replace(given, method="tl1-patch", strength=1, effort="normal")

    @cache
    def results(blocks: Blocks) -> list[Floats]:
        shrink = PatchFilter(settings, luma, Link(1, blocks))
        return [shrink(each[None])[0] for each in (estimate.noisy, estimate.nudged)]

    def lead(blocks: Blocks, over: Blocks) -> float:
        return estimate(*results(over)) - estimate(*results(blocks))

    # Following motion is slow to try, and no use where pages are about as alike as rows.
    rough = results("cubes")[0]
    along, *across = (
        np.abs(np.diff(rough, axis=axis)).mean() if length > 1 else 0
        for axis, length in enumerate(rough.shape)
    )
    if along < _ALIGNED * max(across) and lead("cubes", "flat") > _LEAST_GAIN:
        return "cubes"
    if lead("cubes", "moving") > 2 * _LEAST_GAIN:  # they have no guard against motion
        return "cubes"
    return "moving" if lead("moving", "flat") > _LEAST_GAIN else "flat"
