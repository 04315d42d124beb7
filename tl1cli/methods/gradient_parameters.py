"""Chooses the parameters of a gradient method that the user left open.

Good parameters scale with the noise, so the search runs over two numbers in units of sigma:

- the knee, where the penalty flattens (a, or gamma). Photographs want it far out, where the
  penalty is nearly TV. Piecewise-constant images want it close to the noise.
- the smoothing, the penalty's slope at a noise-sized difference, divided by mu. Measured there,
  its best value hardly moves with the knee, so the two can be searched in turn.

A volume has a third: the coupling, which weighs the differences between its pages.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from tl1cli.core.differences import PLANE, Weights
from tl1cli.core.penalties import Floats
from tl1cli.core.solver import Solver
from tl1cli.methods import LEAST_GAIN, STRONGEST_COUPLING, Case, Link, coupling_of
from tl1cli.noise.model import NoiseModel
from tl1cli.settings import Backend, Settings
from tl1cli.stages.finishing import KeepBrightness
from tl1cli.tuning import search
from tl1cli.tuning.sure import Calibration, Sure

_SAFE_KNEE = 20
_USUAL_SMOOTHING = 0.55
_CHROMA_SMOOTHING = 1.5  # where the search starts
# Blotches that are wider than a cell are not measured, so SURE smooths too little. This factor
# makes up for it; PolyU's photographs would like more, and high-ISO ones less.
_BLOTCH_MARGIN = 1.25
_CURVATURES = (0.02, 0.12, 0.4)
_NOISE_SIZED = 1.8  # a difference of two noisy pixels that smoothing must still remove
_MOST_STEPS = 96
_POLISHED = 0.28  # a share of the noise that is let through
_MOST_SLACK = 8
_WEAKEST_COUPLING = 0.1
_WEAK_COUPLING = 0.7
STRONG_COUPLING = 1.5
"""From here on, pages are given back their own brightness."""


def complete(given: Settings, sigma: float, knee: float, smoothing: float) -> Settings:
    """Fills in the open parameters from a knee and a smoothing in units of sigma."""
    a = given.a or knee * sigma
    size = _NOISE_SIZED * sigma
    chosen: dict[str, float] = {}
    match given.method:
        case "tl1":
            chosen = {"a": a}
            slope = a / (a + size) * (a + 1) / (a + size)
        case "mcp":  # gamma = 2 a bends over the same range as TL1
            gamma = given.gamma or 2 * a
            chosen = {"gamma": gamma}
            slope = (gamma / (gamma + size)) ** 2
        case "log-tv":
            curvature = _CURVATURES[1] if given.curvature is None else given.curvature
            chosen = {"a": a, "curvature": curvature}
            slope = a / (a + size) + 3.3 * curvature
        case "l1-l2":
            chosen = {"alpha": 0.5}
            slope = 1 - 0.8 * (0.5 if given.alpha is None else given.alpha)
        case _:
            slope = 1
    chosen["mu"] = slope / (smoothing * sigma)
    open_values = {name: value for name, value in chosen.items() if getattr(given, name) is None}
    return replace(given, **open_values)  # type: ignore[arg-type]


def guess(given: Settings, sigma: float, smoothing: float = _USUAL_SMOOTHING) -> Settings:
    """The usual parameters, for when no risk can be estimated."""
    return complete(given, sigma, _SAFE_KNEE, smoothing)


def least_sure(estimate: Sure, sigma: float, given: Settings, weights: Weights = PLANE) -> Settings:
    """The completion of `given` with the least estimated error."""
    # What the user fixed makes candidates coincide, and the search then skips that direction.
    risk_of = cache(lambda settings, steps: _risk(settings, estimate, weights, steps))
    start = _first_smoothing(estimate.noisy, sigma) * math.hypot(*PLANE) / math.hypot(*weights)

    def least_risk(given: Settings) -> Settings:
        @cache
        def risk(knee: float, smoothing: float, steps: int | None = None) -> float:
            return risk_of(complete(given, sigma, knee, smoothing), steps)

        if complete(given, sigma, 1, 1) == complete(given, sigma, 2, 1):  # no knee to choose
            found = search.thorough(risk, start, knees=[_SAFE_KNEE])
        elif given.method == "tl1" and not given.mu and weights == PLANE:
            found = search.quick(risk, start)
        else:
            found = search.thorough(risk, start)
        return complete(given, sigma, *found)

    if given.method == "log-tv" and given.curvature is None:
        found = [least_risk(replace(given, curvature=curvature)) for curvature in _CURVATURES]
        return min(found, key=lambda settings: risk_of(settings, None))
    return least_risk(given)


def for_coarse_chroma(half: Calibration, noise: NoiseModel, given: Settings) -> list[Settings]:
    """Both chroma planes' settings, from one search at half the size, where they will be solved.

    A photograph's chroma has no edges sharp enough for a close knee.
    """
    estimate = Sure(half, noise.halved(), plane=1)

    def at_full_size(plane: int, smoothing: float) -> Settings:
        return complete(given, noise.levels[plane], search.FAR_KNEE, smoothing)

    @cache
    def risk(smoothing: float) -> float:
        return _risk(halved(at_full_size(1, smoothing)), estimate, steps=search.FEW_STEPS)

    smoothing, _ = search.best_smoothing(risk, _CHROMA_SMOOTHING)
    return [at_full_size(plane, _BLOTCH_MARGIN * smoothing) for plane in (1, 2)]


def halved(settings: Settings) -> Settings:
    """For half the size. A region keeps a quarter of its area and half of its outline."""
    return replace(settings, mu=settings.mu and 2 * settings.mu)


def find_coupling(case: Case, given: Settings, keep: KeepBrightness) -> Link:
    """The coupling of least SURE. The voxel size bounds it loosely: optics blur more along z."""
    estimate = case.stack_sure()
    sigma = case.noise.levels[0]
    start = max(coupling_of(case.spacing), _WEAKEST_COUPLING)
    most = STRONGEST_COUPLING
    if case.spacing:
        most = min(2 * math.sqrt(coupling_of(case.spacing)), most)
    plain = Settings(method="tv", backend=given.backend)  # has no knee, and settles soonest

    @cache
    def risk(weight: float, smoothing: float) -> float:
        solver = trial_solver(guess(plain, sigma, smoothing), (weight, *PLANE))
        solver = solver.weighted(estimate.weights).for_exactly(round(10 + 2 * weight))
        results = []
        for each in (estimate.noisy, estimate.nudged):
            image = solver(each).image
            results.append(keep.restored(image, each) if weight >= STRONG_COUPLING else image)
        return estimate(*results)

    alone, risk_alone = search.best_smoothing(lambda each: risk(0, each), _USUAL_SMOOTHING)

    @cache
    def best(weight: float) -> tuple[float, float]:
        usual = alone * (1 + weight * weight / 2) ** -0.25
        return search.best_smoothing(lambda smoothing: risk(weight, smoothing), usual)

    weight, least = search.nearest_minimum(
        lambda weight: best(weight)[1], start, 2, (_WEAKEST_COUPLING, most)
    )
    if best(start)[1] - least < LEAST_GAIN / 2:  # within the estimate's own error
        weight = start
        least = best(weight)[1]
    weight = min(weight, most)
    if least > risk_alone - (LEAST_GAIN if weight < _WEAK_COUPLING else 0):
        return Link(0)
    return Link(weight, relief=best(weight)[0] / alone)


def coupling_holds(link: Link, estimate: Sure, chosen: Settings) -> bool:
    """A weak coupling helps total variation, but may only harm a drawing's close knee."""
    if link.coupling >= _WEAK_COUPLING or not chosen.mu:
        return True
    alone = replace(chosen, mu=chosen.mu * link.relief)
    linked = _risk(chosen, estimate, (link.coupling, *PLANE))
    return linked < _risk(alone, estimate, (0, *PLANE)) - LEAST_GAIN


def slack(estimate: Sure, chosen: Settings, weights: Weights) -> float:
    """A factor on the tolerance. A result that keeps much noise need not be polished."""
    left = estimate.let_through(*_trial(chosen, estimate, weights))
    return min(max((left / _POLISHED) ** 2, 1), _MOST_SLACK)


def _risk(
    settings: Settings, estimate: Sure, weights: Weights = PLANE, steps: int | None = None
) -> float:
    """The estimated error of the solved model, or of the image after that many steps."""
    return estimate(*_trial(settings, estimate, weights, steps))


def _trial(
    settings: Settings, estimate: Sure, weights: Weights, steps: int | None = None
) -> tuple[Floats, Floats]:
    solver = trial_solver(settings, weights).weighted(estimate.weights)
    image, record = (solver.for_exactly(steps) if steps else solver)(estimate.noisy)
    return image, solver.for_exactly(record.outer_iterations)(estimate.nudged).image


def trial_solver(settings: Settings, weights: Weights = PLANE) -> Solver:
    """A solver of the model alone: solver options must not sway the choice of what is solved."""
    backend: Backend = "numpy" if settings.backend == "numpy" else "auto"
    plain = Settings(
        method=settings.method, backend=backend, max_outer=_MOST_STEPS, **settings.model
    )
    return Solver.of(plain, weights)


def _first_smoothing(noisy: Floats, sigma: float) -> float:
    """A fit on photographs to the share of differences that the noise does not explain."""
    differences = np.diff(noisy[..., ::2, :]) / sigma
    explained = float(np.mean(np.exp(-differences * differences / 16))) * math.sqrt(1.25)
    return 0.91 * math.exp(-2.6 * math.sqrt(max(1 - explained, 0)))
