"""Chooses the parameters of a gradient method that the user left open.

Good parameters scale with the noise, so the search runs over two numbers in units of sigma:

- the knee, where the penalty flattens (a, or gamma). Photographs want it far out, where the
  penalty is nearly TV. Piecewise-constant images want it close to the noise.
- the smoothing, the penalty's slope at a noise-sized difference, divided by mu. Measured there,
  its best value hardly moves with the knee, so the two can be searched in turn.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from tl1cli.core.solver import Solver
from tl1cli.methods.risk import RiskEstimate
from tl1cli.settings import Backend, Settings

_KNEES = (100, 20, 8, 4.5, 3)
_FIRST_KNEE = 1
_CURVATURES = (0.02, 0.12, 0.4)
_FIRST_SMOOTHING, _SMOOTHING_STEP, _SMOOTHING_RUNGS = 0.55, 1.4, range(-5, 5)
_RISK_ERROR = 1e-3  # in sigma^2
_NOISE_SIZED = 1.8  # a difference of two noisy pixels that smoothing must still remove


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


def guess(given: Settings, sigma: float, smoothing: float = _FIRST_SMOOTHING) -> Settings:
    """For when no risk can be estimated."""
    return complete(given, sigma, _KNEES[_FIRST_KNEE], smoothing)


def search(estimate: RiskEstimate, sigma: float, given: Settings) -> Settings:
    """The completion of `given` with the least estimated error."""
    # What the user fixed makes candidates coincide, and the search then skips that direction.
    risk_of = cache(lambda settings: gradient_risk(settings, estimate))
    if given.method == "log-tv" and given.curvature is None:
        starts = [replace(given, curvature=curvature) for curvature in _CURVATURES]
        return min((_least_risk(risk_of, sigma, start) for start in starts), key=risk_of)
    return _least_risk(risk_of, sigma, given)


def _least_risk(risk_of: Callable[[Settings], float], sigma: float, given: Settings) -> Settings:
    def candidate(knee: float, rung: float) -> Settings:
        between = float(np.interp(knee, range(len(_KNEES)), _KNEES))
        return complete(given, sigma, between, _FIRST_SMOOTHING * _SMOOTHING_STEP**rung)

    def risk(knee: int, rung: int) -> float:
        return risk_of(candidate(knee, rung))

    def best_rung(knee: int, start: int) -> int:
        return _descend(lambda rung: risk(knee, rung), start, _SMOOTHING_RUNGS)

    rung = best_rung(_FIRST_KNEE, 0)
    knee = _descend(lambda knee: risk(knee, rung), _FIRST_KNEE, range(len(_KNEES)))
    if knee <= _FIRST_KNEE:
        vertex = _vertex(*(risk(_FIRST_KNEE, rung + side) for side in (-1, 0, 1)))
        return candidate(knee, rung + vertex)

    # With a close knee the risks lie within their own error of each other, and the lowest is
    # partly luck. A mean of the good candidates is steadier, and better on average.
    rung = best_rung(knee, rung)
    near = np.array(list(product(range(knee - 1, len(_KNEES)), range(rung - 1, rung + 2))))
    risks = np.array([risk(*each) for each in near.tolist()])
    weights = np.exp((risks.min() - risks) / _RISK_ERROR)
    return candidate(*np.average(near, axis=0, weights=weights).tolist())


def gradient_risk(settings: Settings, estimate: RiskEstimate) -> float:
    """Of the model alone: solver options must not sway the choice of what is solved."""
    backend: Backend = "numpy" if settings.backend == "numpy" else "auto"
    solver = Solver.of(
        Settings(method=settings.method, backend=backend, max_outer=96, **settings.model)
    )
    image, record = solver(estimate.noisy)
    return estimate(image, solver.for_exactly(record.outer_iterations)(estimate.nudged).image)


def _descend(cost: Callable[[int], float], start: int, allowed: range) -> int:
    """The nearest local minimum, trying upwards first."""
    for direction in (1, -1):
        best = start
        while best + direction in allowed and cost(best + direction) < cost(best):
            best += direction
        if best != start:
            return best
    return start


def _vertex(left: float, middle: float, right: float) -> float:
    """Where the parabola through three evenly spaced values is lowest, within half a step."""
    curvature = left - 2 * middle + right
    return max(-0.5, min(0.5, (left - right) / (2 * curvature))) if curvature > 0 else 0.0
