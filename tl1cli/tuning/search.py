"""The search for the parameters of least estimated error.

Each trial is a solve, and the error is smooth with one valley, so every search is a descent along
one parameter at a time: `nearest_minimum` for a number, `first_minimum` for a list of candidates.
`thorough` and `quick` order those descents for the knee and the smoothing of a gradient penalty
(see methods/gradient_parameters.py).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

_Item = TypeVar("_Item")

KNEES = (100, 20, 8, 4.5, 3)
_SMOOTHING_STEP, _SMOOTHING_RANGE = 1.4, (0.08, 2.5)
# In sigma^2. Risks this close differ by luck.
_RISK_ERROR = 1e-3

FAR_KNEE, _MIDDLE_KNEE = KNEES[0], 10
_MIDDLE_SMOOTHING = 0.9  # of the far knee's, on photographs
FEW_STEPS, _MORE_STEPS = 8, 24
# Shares of the error that the middle knee saves over the far one. Between the first two the best
# knee moves from far to middle, and above the last the image may be piecewise constant.
_SAVINGS, _DRAWING_SAVING = (-0.03, 0.06), 0.13
# The cleaner a drawing's edges, the more smoothing the middle knee bears beside the far one, and
# the closer the best knee lies. Rows, fitted on drawings: that ratio of smoothings, the best
# knee, and its smoothing over the middle knee's.
_CLOSE_KNEES = ((0.8, 10, 1), (0.95, 4.2, 0.84), (1.15, 3.5, 0.85), (1.32, 2.8, 0.94))
_MOST_CLOSE_SMOOTHING = 1.6  # more only slows the solver


def nearest_minimum(
    cost: Callable[[float], float], start: float, step: float, within: tuple[float, float]
) -> tuple[float, float]:
    """(place, cost), going by factors of `step`. `cost` is asked again, so it should cache."""

    def at(rung: float) -> float:
        return float(start * step**rung)

    rung = 0
    for direction in (1, -1):
        while within[0] <= at(rung + direction) <= within[1]:
            if cost(at(rung + direction)) >= cost(at(rung)):
                break
            rung += direction
    offset, least = _vertex(*(cost(at(rung + side)) for side in (-1, 0, 1)))
    return at(rung + offset), least


def _vertex(left: float, middle: float, right: float) -> tuple[float, float]:
    """The lowest point of the parabola through three evenly spaced values, within half a step."""
    slope, curvature = (right - left) / 2, left - 2 * middle + right
    offset = max(-0.5, min(0.5, -slope / curvature)) if curvature > 0 else 0.0
    return offset, middle + offset * (slope + offset * curvature / 2)


def first_minimum(scored: Iterator[tuple[float, _Item]]) -> tuple[float, _Item]:
    """The last (cost, candidate) before the cost rises. Later ones are never made."""
    best = next(scored)
    for each in scored:
        if each[0] >= best[0]:
            break
        best = each
    return best


def thorough(
    risk: Callable[[float, float], float], smoothing: float, knees: Sequence[float] = KNEES
) -> tuple[float, float]:
    """Brings the knee closer, at its best smoothing each time, until that plainly does harm."""
    tried: list[tuple[float, float, float]] = []
    for knee in knees:
        smoothing, least = best_smoothing(partial(risk, knee), smoothing)
        tried.append((least, math.log(knee), math.log(smoothing)))
        if least > min(tried)[0] + 2 * _RISK_ERROR:
            break
    # A mean of the good candidates is steadier than the luckiest, and better on average.
    risks, *logs = np.transpose(tried)
    weights = np.exp((risks.min() - risks) / _RISK_ERROR)
    knee, smoothing = np.exp(np.average(logs, axis=1, weights=weights)).tolist()
    return knee, smoothing


def quick(risk: Callable[[float, float, int], float], smoothing: float) -> tuple[float, float]:
    """For TL1, by the risk after a given number of steps.

    Candidates fall into their order long before the solver would stop. Close knees are the
    exception, so they are inferred and never tried.
    """
    far, far_risk = best_smoothing(lambda each: risk(FAR_KNEE, each, FEW_STEPS), smoothing)
    steps = round(np.interp(far, (0.6, 1.2), (FEW_STEPS, _MORE_STEPS)))
    saving = (far_risk - risk(_MIDDLE_KNEE, _MIDDLE_SMOOTHING * far, steps)) / _typical_error(far)
    if saving <= _DRAWING_SAVING:
        nearness = float(np.interp(saving, _SAVINGS, (0, 1)))
        return FAR_KNEE * (_MIDDLE_KNEE / FAR_KNEE) ** nearness, far * _MIDDLE_SMOOTHING**nearness

    def cost(smoothing: float) -> float:  # a drawing loses less by too much than by too little
        return risk(_MIDDLE_KNEE, smoothing, _MORE_STEPS) - _RISK_ERROR * math.log(smoothing)

    middle, _ = best_smoothing(cost, 1.2 * far)
    ratios, *columns = zip(*_CLOSE_KNEES, strict=True)
    knee, factor = (float(np.interp(middle / far, ratios, column)) for column in columns)
    return knee, min(factor * middle, _MOST_CLOSE_SMOOTHING)


def best_smoothing(cost: Callable[[float], float], start: float) -> tuple[float, float]:
    return nearest_minimum(cost, start, _SMOOTHING_STEP, _SMOOTHING_RANGE)


def _typical_error(smoothing: float) -> float:
    """In sigma^2, for an image whose best smoothing this is. Steadier than the risk itself."""
    return 1 / (1 + (3 * smoothing) ** 3)
