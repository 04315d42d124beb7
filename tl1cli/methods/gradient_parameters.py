"""Chooses the parameters of a gradient method that the user left open.

The method minimises mu/2 |u - f|^2 + the sum of phi(t) over the differences t between neighbours.
For TL1, phi(t) = (a + 1) |t| / (a + |t|). Each *plane* (grey, or luma and two of chroma) has its
own parameters. Good ones scale with the *noise level*, the noise's standard deviation sigma, so the
search runs over two numbers in its units:

- The *knee*, a / sigma, is where the penalty flattens. Photographs want a far (large) knee, which
  is nearly total variation. Piecewise-constant images want a close (small) one.
- The *smoothing*, phi'(t) / (mu sigma), says how hard a difference t of the size of the noise is
  shrunk. Measured there, its best value hardly moves with the knee, so the two can be searched in
  turn.

The search (tuning/search.py) minimises the *risk*, which is SURE's estimate of the mean squared
error without the clean image, from trial solves on pieces of the image (gradient_trials.py).
"""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.differences import PLANE, AxisWeights
from tl1cli.methods import Case
from tl1cli.methods.gradient_trials import trial_risk
from tl1cli.settings import Settings
from tl1cli.tuning import search
from tl1cli.tuning.sure import Sure

# For when nothing can be searched. They are set by judgement, among what photographs get: a knee of
# 20 or more, and a smoothing from 0.2 to 0.8.
_DEFAULT_KNEE = 20
DEFAULT_SMOOTHING = 0.55

# The t at which the smoothing is measured, in noise levels: a difference of two noisy pixels that
# must still be removed. Set by judgement, a little above their standard deviation of sqrt(2).
_NOISE_SIZED_DIFFERENCE = 1.8

# How the rivals' parameters map to a knee and a smoothing. These are set by judgement. The search
# for the smoothing makes up for an error in a slope.
_GAMMA_OVER_A = 2  # MCP then bends over the same range as TL1
_DEFAULT_ALPHA = 0.5
_SLOPE_LOST_PER_ALPHA = 0.8  # by the l2 term of l1-l2
_SLOPE_PER_CURVATURE = 3.3  # what the second differences of log-tv add
_DEFAULT_CURVATURE = 0.12
_CURVATURES = (0.02, _DEFAULT_CURVATURE, 0.4)  # each gets a search of its own

# Chroma has less detail than luma, and bears more smoothing. Both are set by judgement.
_LUMA_MU_OVER_CHROMA_MU = 1.85  # for a mu that the user gives
_FIRST_CHROMA_SMOOTHING = 1.5  # where the search at half size starts
# Blotches of chroma noise that are wider than 8 pixels are not measured, so SURE smooths too
# little. This factor makes up for it. PolyU's photographs would like more, and high-ISO ones less.
_BLOTCH_MARGIN = 1.25

# The smoothing at which a search starts; see `_first_smoothing`.
_SCORE_SCALE = 16  # a squared difference, in sigma^2, at which the score has fallen to 1 / e
_FLAT_IMAGE_SMOOTHING = 0.91  # fitted on photographs
_SMOOTHING_DECAY = 2.6  # fitted on photographs


def given_by_plane(settings: Settings, count: int) -> tuple[Settings, ...]:
    """The user's settings for each of one or three planes. A given mu is lowered for chroma."""
    chroma = settings
    if settings.mu is not None:
        chroma = replace(settings, mu=settings.mu / _LUMA_MU_OVER_CHROMA_MU)
    return (settings, chroma, chroma)[:count]


def choose_for_plane(
    case: Case, plane: int, given: Settings, weights: AxisWeights
) -> Settings | None:
    """One plane's complete settings: the given ones, and the rest chosen for the least risk.

    It is None if the plane has no noise, and no mu was given. `weights` are those of the penalty
    along each axis.
    """
    if given.is_complete:
        return given
    sigma = case.noise.levels[plane]
    if sigma == 0:
        if given.mu is None:
            return None
        # A given mu asks for smoothing even without noise. 1 / mu stands in for sigma, to set a.
        return with_default_knee(given, sigma=1 / given.mu)
    if not case.for_search.is_enough:  # too few pixels for SURE
        return with_default_knee(given, sigma)
    return _least_risk(Sure(case.for_search, case.noise, plane), sigma, given, weights)


def choose_for_halved_chroma(case: Case, given: Settings) -> list[Settings]:
    """The settings of both chroma planes of a photograph, from one search at half the size.

    The settings returned are for the full size, and `at_half_size` converts them for the solve.
    A photograph's chroma has no sharp edges, so the knee is fixed as far. Only the smoothing is
    sought: on the first chroma plane, for both.
    """
    sure = Sure(case.halved_for_search, case.noise.halved(), plane=1)

    def at_full_size(plane: int, smoothing: float) -> Settings:
        return completed(given, case.noise.levels[plane], search.FAR_KNEE, smoothing)

    @cache
    def risk(smoothing: float) -> float:
        candidate = at_half_size(at_full_size(1, smoothing))
        return trial_risk(candidate, sure, steps=search.FEW_STEPS)

    smoothing, _ = search.best_smoothing(risk, _FIRST_CHROMA_SMOOTHING)
    return [at_full_size(plane, _BLOTCH_MARGIN * smoothing) for plane in (1, 2)]


def at_half_size(settings: Settings) -> Settings:
    """The settings that do the same to a copy of half the height and width: mu is doubled.

    The data term goes with a region's area, of which a quarter is left. The penalty goes with its
    outline, of which half is left.
    """
    if settings.mu is None:
        return settings
    return replace(settings, mu=2 * settings.mu)


def with_default_knee(
    given: Settings, sigma: float, smoothing: float = DEFAULT_SMOOTHING
) -> Settings:
    """The given settings, completed without a search: with a far knee, which suits most images."""
    return completed(given, sigma, _DEFAULT_KNEE, smoothing)


def completed(given: Settings, sigma: float, knee: float, smoothing: float) -> Settings:
    """The given settings, with their open parameters set from a knee and a smoothing.

        a = knee sigma,    mu = phi'(t) / (smoothing sigma),

    where t is a difference of the size of the noise. Whatever the user gave is kept.
    """
    parameters = _penalty_parameters(given, knee * sigma)
    if given.mu is None:
        slope = _slope(given.method, parameters, _NOISE_SIZED_DIFFERENCE * sigma)
        parameters["mu"] = slope / (smoothing * sigma)
    return replace(given, **parameters)


def _penalty_parameters(given: Settings, default_a: float) -> dict[str, Any]:
    """The penalty's parameters by name: as given, or else from `default_a` and the constants."""
    a = default_a if given.a is None else given.a
    match given.method:
        case "tl1":
            return {"a": a}
        case "mcp":
            return {"gamma": _GAMMA_OVER_A * a if given.gamma is None else given.gamma}
        case "log-tv":
            curvature = _DEFAULT_CURVATURE if given.curvature is None else given.curvature
            return {"a": a, "curvature": curvature}
        case "l1-l2":
            return {"alpha": _DEFAULT_ALPHA if given.alpha is None else given.alpha}
        case _:  # total variation
            return {}


def _slope(method: str, parameters: dict[str, float], t: float) -> float:
    """phi'(t), the slope of the method's penalty at a difference t > 0, or a stand-in for it.

    It is exact for TL1, where it is a (a + 1) / (a + t)^2, and for total variation, where it is 1.
    """
    match method:
        case "tl1":
            a = parameters["a"]
            return a / (a + t) * (a + 1) / (a + t)
        case "mcp":
            # Its true slope is 0 from gamma on, which would make mu 0. This one has TL1's form.
            gamma = parameters["gamma"]
            return (gamma / (gamma + t)) ** 2
        case "log-tv":
            a = parameters["a"]
            return a / (a + t) + _SLOPE_PER_CURVATURE * parameters["curvature"]
        case "l1-l2":
            return 1 - _SLOPE_LOST_PER_ALPHA * parameters["alpha"]
        case _:  # total variation
            return 1


def _least_risk(sure: Sure, sigma: float, given: Settings, weights: AxisWeights) -> Settings:
    """The completion of `given` that has the least risk on one plane, whose noise level is sigma.

    It searches the knee and the smoothing. For log-tv without a given curvature, it does so for
    each of a few curvatures, and takes the best.
    """

    # With a given mu, every smoothing completes to the same settings. The cache solves them once.
    # `steps` is the solver's count of iterations, or None to leave that to its stop test.
    @cache
    def risk_of(candidate: Settings, steps: int | None) -> float:
        return trial_risk(candidate, sure, weights, steps)

    # In a volume, the weights are (coupling, 1, 1) in place of a page's PLANE = (1, 1). More
    # differences then act on each pixel, so the first guess is lowered by the ratio of the norms.
    start = _first_smoothing(sure.noisy, sigma) * math.hypot(*PLANE) / math.hypot(*weights)

    def searched(partial: Settings) -> Settings:
        """The completion of these settings by the best knee and smoothing."""

        @cache
        def risk(knee: float, smoothing: float, steps: int | None = None) -> float:
            return risk_of(completed(partial, sigma, knee, smoothing), steps)

        if not _has_open_knee(partial):
            knee, smoothing = search.thorough_search(risk, start, knees=[_DEFAULT_KNEE])
        elif partial.method == "tl1" and partial.mu is None and weights == PLANE:
            knee, smoothing = search.quick_search(risk, start)
        else:
            knee, smoothing = search.thorough_search(risk, start)
        return completed(partial, sigma, knee, smoothing)

    if given.method == "log-tv" and given.curvature is None:
        candidates = [searched(replace(given, curvature=curvature)) for curvature in _CURVATURES]
        return min(candidates, key=lambda candidate: risk_of(candidate, None))
    return searched(given)


def _has_open_knee(given: Settings) -> bool:
    """Whether the method's penalty has a knee, a or gamma, which the user has not given."""
    return any(name in ("a", "gamma") and value is None for name, value in given.model.items())


def _first_smoothing(noisy: Floats, sigma: float) -> float:
    """A first guess at a plane's best smoothing, which is lower if it has many edges or texture.

    Each horizontal difference t, in noise levels, scores exp(-t^2 / 16). The mean score, divided by
    that of pure noise, is taken as the share of the differences that noise explains. The guess is
    0.91 exp(-2.6 sqrt(1 - that share)).
    """
    every_other_row = noisy[..., ::2, :]
    differences = np.diff(every_other_row) / sigma
    mean_score = float(np.mean(np.exp(-differences * differences / _SCORE_SCALE)))

    # For Gaussian t of variance v, the mean of exp(-t^2 / s) is 1 / sqrt(1 + 2 v / s).
    variance_in_pure_noise = 2
    explained = mean_score * math.sqrt(1 + 2 * variance_in_pure_noise / _SCORE_SCALE)
    unexplained = max(1 - explained, 0)
    return _FLAT_IMAGE_SMOOTHING * math.exp(-_SMOOTHING_DECAY * math.sqrt(unexplained))
