"""Searches for the parameters of least estimated error, or *risk*, in as few trials as possible.

Each trial is a solve, and the risk is smooth with one valley. So every search is a descent along
one parameter at a time: `nearest_minimum` for a number, and `first_minimum` for a list.

`thorough_search` and `quick_search` combine such descents for the two parameters of a gradient
penalty. methods/gradient_parameters.py turns them into the a of TL1, (a + 1) |t| / (a + |t|), and
the data term's weight mu. Both are relative to the noise's standard deviation sigma:

- The *knee* is the size of difference at which the penalty flattens: for TL1, a / sigma. A far
  (large) knee is total variation, and suits photographs. A close (small) one suits *drawings*,
  which are piecewise constant.
- The *smoothing* is the penalty's slope at a noise-sized difference, over mu sigma.

Their risks are mean squared errors in units of sigma^2, plus an unknown constant. *Steps* are the
solver's iterations in a trial.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

_Candidate = TypeVar("_Candidate")

# The numbers in this file are set by judgement, unless their comment says otherwise.
KNEES = (100, 20, 8, 4.5, 3)
"""The knees that `thorough_search` tries in turn, from total variation's to a clean drawing's."""
_SMOOTHING_FACTOR = 1.4  # between one trial and the next
_SMOOTHING_RANGE = (0.08, 2.5)
_RISK_UNCERTAINTY = 1e-3  # sigma^2; risks this close differ by chance

# The quick search tries only two knees, and stops each trial early.
FAR_KNEE = KNEES[0]
_MIDDLE_KNEE = 10
_MIDDLE_SMOOTHING_RATIO = 0.9  # the middle knee's best smoothing over the far one's, on photographs
FEW_STEPS = 8
"""The solver's steps in a short trial, after which candidates already rank as they will finally."""
_MANY_STEPS = 24
# Over this range of smoothing, a trial of the middle knee goes from few steps to many.
_SMOOTHINGS_FOR_STEPS = (0.6, 1.2)

# The saving is the share of the far knee's error that the middle knee avoids.
_SAVING_FOR_FAR_KNEE = -0.03  # up to this, the far knee is taken
_SAVING_FOR_MIDDLE_KNEE = 0.06  # from this on, the middle one is
_MIN_DRAWING_SAVING = 0.13  # above this, the image may be piecewise constant
_ERROR_FALL_RATE = 3  # in `_typical_error`, which is a half at a smoothing of 1/3

# A look-up table, fitted on drawings. The cleaner a drawing's edges, the higher its ratio in the
# first row, and the smaller its best knee.
_DRAWING_RATIOS = (0.8, 0.95, 1.15, 1.32)  # the middle knee's best smoothing over the far one's
_DRAWING_KNEES = (10, 4.2, 3.5, 2.8)  # the best knee at that ratio
_DRAWING_FACTORS = (1, 0.84, 0.85, 0.94)  # that knee's best smoothing over the middle knee's
_DRAWING_START_RATIO = 1.2  # the ratio at which the search starts
_MAX_DRAWING_SMOOTHING = 1.6  # more slows the solver, for little gain


class LineMinimum(NamedTuple):
    """The outcome of a search along one parameter."""

    argument: float
    cost: float


class KneeAndSmoothing(NamedTuple):
    """The two parameters of a gradient penalty, as defined at the top of this file."""

    knee: float
    smoothing: float


def nearest_minimum(
    cost: Callable[[float], float], start: float, step: float, within: tuple[float, float]
) -> LineMinimum:
    """The local minimum of `cost` that lies downhill from `start`, for a positive argument.

    It walks over the grid start x step^n, upwards and then downwards, while the cost falls and the
    argument stays `within` the bounds. A parabola through the last point and its two neighbours
    then refines n by up to 1/2, so the answer can lie a little beyond the bounds. The cost returned
    is the parabola's value there, not a trial's.

    `cost` is asked for the same argument more than once, so it should cache its results.
    """
    lowest, highest = within

    def argument(exponent: float) -> float:
        return float(start * step**exponent)

    best = 0  # the exponent n
    for direction in (1, -1):
        while lowest <= argument(best + direction) <= highest:
            if cost(argument(best + direction)) >= cost(argument(best)):
                break
            best += direction

    below = cost(argument(best - 1))
    middle = cost(argument(best))
    above = cost(argument(best + 1))
    vertex = _parabola_minimum(below, middle, above)
    return LineMinimum(argument(best + vertex.argument), vertex.cost)


def _parabola_minimum(left: float, middle: float, right: float) -> LineMinimum:
    """The lowest point, for x within +-1/2, of the parabola with these values at x = -1, 0 and 1.

    The parabola is middle + slope x + curvature x^2 / 2. If it does not open upwards, x is 0.
    """
    slope = (right - left) / 2
    curvature = left - 2 * middle + right
    x = 0.0
    if curvature > 0:
        x = max(-0.5, min(0.5, -slope / curvature))
    return LineMinimum(x, middle + x * (slope + x * curvature / 2))


def first_minimum(scored: Iterator[tuple[float, _Candidate]]) -> tuple[float, _Candidate]:
    """The last of some (cost, candidate) pairs before the cost stops falling.

    It reads only one pair beyond that, so a lazy iterator is spared the remaining trials.
    """
    best_cost, best = next(scored)
    for cost, candidate in scored:
        if cost >= best_cost:
            break
        best_cost = cost
        best = candidate
    return best_cost, best


def best_smoothing(cost: Callable[[float], float], start: float) -> LineMinimum:
    """The smoothing at the local minimum of `cost` that is downhill from `start`, and its cost.

    Every search for a gradient denoiser's mu goes through this. `cost` should cache its results.
    """
    return nearest_minimum(cost, start, _SMOOTHING_FACTOR, _SMOOTHING_RANGE)


def thorough_search(
    risk: Callable[[float, float], float], smoothing: float, knees: Sequence[float] = KNEES
) -> KneeAndSmoothing:
    """The knee and the smoothing of least `risk(knee, smoothing)`, for any gradient penalty.

    The `knees` are tried from far to close, until one is clearly worse than the best so far. Each
    gets its own best smoothing, starting from the last one's, or at first from `smoothing`.

    The answer is the geometric mean of those candidates, each with the weight
    exp(-(its risk - least risk) / _RISK_UNCERTAINTY). That is steadier than taking the one whose
    estimate happened to be lowest, and better on average.
    """
    risks = []
    log_knees = []
    log_smoothings = []
    for knee in knees:
        smoothing, knee_risk = best_smoothing(partial(risk, knee), start=smoothing)
        risks.append(knee_risk)
        log_knees.append(math.log(knee))
        log_smoothings.append(math.log(smoothing))
        if knee_risk > min(risks) + 2 * _RISK_UNCERTAINTY:
            break

    weights = np.exp((np.min(risks) - np.array(risks)) / _RISK_UNCERTAINTY)
    mean_logs = np.average([log_knees, log_smoothings], axis=1, weights=weights)
    mean_knee, mean_smoothing = np.exp(mean_logs).tolist()
    return KneeAndSmoothing(mean_knee, mean_smoothing)


def quick_search(risk: Callable[[float, float, int], float], smoothing: float) -> KneeAndSmoothing:
    """TL1's knee and smoothing for a 2-D image, from short trials `risk(knee, smoothing, steps)`.

    It finds the best smoothing for the far knee (100), starting from `smoothing`, and then tries
    the middle knee (10) once. The *saving* is the fall in risk, as a share of the typical error.
    The larger it is, the nearer the answer lies to the middle knee, on a logarithmic scale. A very
    large saving is the sign of a drawing, whose best knee is smaller still.
    """
    far = best_smoothing(lambda each: risk(FAR_KNEE, each, FEW_STEPS), start=smoothing)
    far_smoothing = far.argument

    # Stronger smoothing takes more steps to show its effect.
    steps = round(np.interp(far_smoothing, _SMOOTHINGS_FOR_STEPS, (FEW_STEPS, _MANY_STEPS)))
    middle_risk = risk(_MIDDLE_KNEE, _MIDDLE_SMOOTHING_RATIO * far_smoothing, steps)
    saving = (far.cost - middle_risk) / _typical_error(far_smoothing)

    if saving <= _MIN_DRAWING_SAVING:
        # 0 at the far knee, and 1 at the middle one.
        position = float(np.interp(saving, (_SAVING_FOR_FAR_KNEE, _SAVING_FOR_MIDDLE_KNEE), (0, 1)))
        return KneeAndSmoothing(
            knee=FAR_KNEE * (_MIDDLE_KNEE / FAR_KNEE) ** position,
            smoothing=far_smoothing * _MIDDLE_SMOOTHING_RATIO**position,
        )
    return _for_drawing(risk, far_smoothing)


def _for_drawing(
    risk: Callable[[float, float, int], float], far_smoothing: float
) -> KneeAndSmoothing:
    """A close knee and its smoothing, for a drawing whose far knee does best at `far_smoothing`.

    With a close knee, the solver converges too slowly for short trials to rank candidates. So only
    the middle knee's best smoothing is sought, and the answer is looked up in a table, by the ratio
    of that smoothing to `far_smoothing`.
    """

    def middle_cost(smoothing: float) -> float:
        # A near tie goes to more smoothing: a drawing loses less by too much than by too little.
        bonus = _RISK_UNCERTAINTY * math.log(smoothing)
        return risk(_MIDDLE_KNEE, smoothing, _MANY_STEPS) - bonus

    middle_smoothing = best_smoothing(middle_cost, _DRAWING_START_RATIO * far_smoothing).argument
    ratio = middle_smoothing / far_smoothing
    knee = float(np.interp(ratio, _DRAWING_RATIOS, _DRAWING_KNEES))
    factor = float(np.interp(ratio, _DRAWING_RATIOS, _DRAWING_FACTORS))
    return KneeAndSmoothing(knee, min(factor * middle_smoothing, _MAX_DRAWING_SMOOTHING))


def _typical_error(smoothing: float) -> float:
    """A rule of thumb for the mean squared error, in sigma^2, of an image with this best smoothing.

    An image whose best smoothing is 0 keeps all its noise, for an error of 1. The higher the best
    smoothing, the less error is left. As a divisor, this is steadier than the estimated risk.
    """
    return 1 / (1 + (_ERROR_FALL_RATE * smoothing) ** 3)
