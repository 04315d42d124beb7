"""Chooses the parameters of a gradient method that the user left open.

Good parameters scale with the noise, so the search runs over two numbers in units of sigma:

- the knee, where the penalty flattens (a, or gamma). Photographs want it far out, where the
  penalty is nearly TV. Piecewise-constant images want it close to the noise.
- the smoothing, the penalty's slope at a noise-sized difference, divided by mu. Measured there,
  its best value hardly moves with the knee, so the two can be searched in turn.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from tl1cli.core.differences import PLANE, Weights
from tl1cli.core.penalties import Floats
from tl1cli.core.solver import Solver
from tl1cli.methods import knee_search
from tl1cli.methods.risk import RiskEstimate
from tl1cli.settings import Backend, Settings

_SAFE_KNEE, _USUAL_SMOOTHING = 20, 0.55
_CURVATURES = (0.02, 0.12, 0.4)
_NOISE_SIZED = 1.8  # a difference of two noisy pixels that smoothing must still remove
_MOST_STEPS = 96


def complete(given: Settings, sigma: float, knee: float, smoothing: float) -> Settings:
    """Fills in the open parameters from a knee and a smoothing in units of sigma."""
    a = given.a or knee * sigma
    size = _NOISE_SIZED * sigma
    chosen: dict[str, float] = {}
    match given.method:
        case "tl1":
            chosen, slope = {"a": a}, a / (a + size) * (a + 1) / (a + size)
        case "mcp":  # gamma = 2 a bends over the same range as TL1
            gamma = given.gamma or 2 * a
            chosen, slope = {"gamma": gamma}, (gamma / (gamma + size)) ** 2
        case "log-tv":
            curvature = _CURVATURES[1] if given.curvature is None else given.curvature
            chosen, slope = {"a": a, "curvature": curvature}, a / (a + size) + 3.3 * curvature
        case "l1-l2":
            chosen = {"alpha": 0.5}
            slope = 1 - 0.8 * (0.5 if given.alpha is None else given.alpha)
        case _:
            slope = 1
    chosen["mu"] = slope / (smoothing * sigma)
    open_values = {name: value for name, value in chosen.items() if getattr(given, name) is None}
    return replace(given, **open_values)  # type: ignore[arg-type]


def guess(given: Settings, sigma: float, smoothing: float = _USUAL_SMOOTHING) -> Settings:
    """For when no risk can be estimated."""
    return complete(given, sigma, _SAFE_KNEE, smoothing)


def search(
    estimate: RiskEstimate, sigma: float, given: Settings, weights: Weights = PLANE
) -> Settings:
    """The completion of `given` with the least estimated error."""
    # What the user fixed makes candidates coincide, and the search then skips that direction.
    risk_of = cache(lambda settings, steps: gradient_risk(settings, estimate, weights, steps))
    start = _first_smoothing(estimate.noisy, sigma) * math.hypot(*PLANE) / math.hypot(*weights)

    def least_risk(given: Settings) -> Settings:
        @cache
        def risk(knee: float, smoothing: float, steps: int | None = None) -> float:
            return risk_of(complete(given, sigma, knee, smoothing), steps)

        if complete(given, sigma, 1, 1) == complete(given, sigma, 2, 1):  # no knee to choose
            found = knee_search.thorough(risk, start, knees=[_SAFE_KNEE])
        elif given.method == "tl1" and not given.mu and weights == PLANE:
            found = knee_search.quick(risk, start)
        else:
            found = knee_search.thorough(risk, start)
        return complete(given, sigma, *found)

    if given.method == "log-tv" and given.curvature is None:
        found = [least_risk(replace(given, curvature=curvature)) for curvature in _CURVATURES]
        return min(found, key=lambda settings: risk_of(settings, None))
    return least_risk(given)


def gradient_risk(
    settings: Settings, estimate: RiskEstimate, weights: Weights = PLANE, steps: int | None = None
) -> float:
    """The estimated error of the solved model, or of the image after that many steps."""
    solver = trial_solver(settings, weights)
    image, record = (solver.for_exactly(steps) if steps else solver)(estimate.noisy)
    return estimate(image, solver.for_exactly(record.outer_iterations)(estimate.nudged).image)


def trial_solver(settings: Settings, weights: Weights = PLANE) -> Solver:
    """Of the model alone: solver options must not sway the choice of what is solved."""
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
