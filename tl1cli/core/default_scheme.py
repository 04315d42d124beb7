"""The constants of the ADMM that the user leaves open: eta, beta, the tolerances and the rest.

The paper (Choudhury, Jia and Lou) asks only for eta > rho, and gives no beta. Its section 4 has
the tolerance and the caps on steps, which --paper takes. The defaults run one inner step for each
outer step, with over-relaxation, and need other values.

    f, u  the noisy image and its estimate; |u - f| is the noise that has been removed
    mu    the weight of the data term
    beta  the weight of ADMM's constraint D u = d, where D takes differences
    eta   the weight of the outer proximal term
    rho   the penalty's modulus of weak convexity: 0 if it is convex, and larger as TL1's a falls
    tau   1 / (beta + eta), the step size of the penalty's proximal map (prox)

A step's *change* is |u - previous u|, and its *residual* is |D u - d|. A *page* is a 2-D image. The
*coupling* of a volume's pages is the penalty's weight along z, where that along y and x is 1.
"""

import math
from typing import TypeVar

from tl1cli.core.differences import PLANE
from tl1cli.core.penalties import L1MinusL2, Penalty
from tl1cli.core.problem import DualTest, Model, Scheme
from tl1cli.settings import Settings

_Number = TypeVar("_Number", int, float)

# From section 4 of the paper.
_PAPER_TOLERANCE = 1e-4
_PAPER_MAX_OUTER = 200
_PAPER_MAX_INNER = 10
_PAPER_BETA_OVER_MU = 2  # not in the paper; set by judgement

_MAX_OUTER = 1000  # set by judgement; each has 1 inner step, where the paper's have up to 10
_ETA_OVER_RHO = 1.1  # Theorem 3.6 asks for more than 1, and a larger eta shortens the steps
_BETA_OVER_MU = 0.8  # for a nearly convex penalty; found by trial, for few steps
_BETA_OVER_ETA = 5.5  # found by trial: at 3, one inner step could cycle when a is small

# The tolerance, as a share of |u - f|. These were found by trial, so that a run ends within
# 0.05 dB of its limit; tests/core/test_admm.py holds them to that.
_TOLERANCE = 0.0085  # where neither beta nor eta shortens the steps
_MIN_TOLERANCE = 4e-4
_MAX_BETA_OVER_MU_AT_FULL_LENGTH = 2  # beyond it, steps count as shorter in proportion to beta
_SHORTENING_BY_ETA = 300  # eta shortens them 1 + this (eta / mu)^4 times
_MAX_ETA_OVER_MU = 10  # keeps that power finite; _MIN_TOLERANCE is reached long before

# The prox of l1-l2 jumps, so its ADMM never quite comes to rest. Both were found by trial.
_DAMPING_ETA_OVER_MU = 1.2  # the eta that damps it, since it has no finite rho to exceed
_JITTER = 0.16  # the residual that stays, as a share of |u - f|, is this times alpha mu / beta

# `_dual_test` allows this many default tolerances, which leaves the objective within about 0.3% of
# its limit. So it is needless if the steps are at most this many times shorter than by default.
_DUAL_MARGIN = 3

# Factors of over-relaxation, found by trial to be stable with the C kernel's inexact update of u.
# The fast one goes unstable from about beta = 3 mu.
_FAST_RELAXATION = 1.7
_MAX_BETA_OVER_MU_FOR_FAST = 1.5
SAFE_RELAXATION = 1.5
"""Stable for a page at every ratio of beta to mu that was tried."""
# Under a stronger coupling, the safe factor never converges on flat pages of different brightness.
_MAX_COUPLING_FOR_SAFE = 1.5
_STRONG_COUPLING_RELAXATION = 1.2


def scheme_for(model: Model, settings: Settings) -> Scheme:
    """The scheme that solves the model: what the settings give, and defaults for the rest."""
    eta = _given_or(settings.eta, _default_eta(model))
    if settings.paper:
        return Scheme(
            eta=eta,
            beta=_given_or(settings.beta, _PAPER_BETA_OVER_MU * model.mu),
            tol_outer=_given_or(settings.tol_outer, _PAPER_TOLERANCE),
            tol_inner=_given_or(settings.tol_inner, _PAPER_TOLERANCE),
            max_outer=_given_or(settings.max_outer, _PAPER_MAX_OUTER),
            max_inner=_given_or(settings.max_inner, _PAPER_MAX_INNER),
            paper=True,
        )

    beta = _given_or(settings.beta, _default_beta(model, eta))
    tolerance = _default_tolerance(model, eta, beta)
    return Scheme(
        eta=eta,
        beta=beta,
        tol_outer=_given_or(settings.tol_outer, tolerance),
        tol_inner=_given_or(settings.tol_inner, tolerance),
        dual_test=_dual_test(model, eta, beta, settings.tol_outer),
        max_outer=_given_or(settings.max_outer, _MAX_OUTER),
        max_inner=_given_or(settings.max_inner, 1),
        relaxation=stable_relaxation(model, beta),
    )


def stable_relaxation(model: Model, beta: float) -> float:
    """The factor of over-relaxation. A larger one needs fewer steps, as long as it is stable.

    A page with equal axis weights needs a smaller factor when beta is large against mu. Any other
    model, such as a volume's, needs one when the penalty has a large weight along some axis.
    """
    if model.axis_weights == PLANE:  # two axes, each of weight 1
        if beta < _MAX_BETA_OVER_MU_FOR_FAST * model.mu:
            return _FAST_RELAXATION
        return SAFE_RELAXATION
    if max(model.axis_weights) <= _MAX_COUPLING_FOR_SAFE:
        return SAFE_RELAXATION
    return _STRONG_COUPLING_RELAXATION


def _default_eta(model: Model) -> float:
    """An eta just above rho, which makes each outer step convex. For l1-l2, one that damps it."""
    if _prox_jump(model.penalty) > 0:
        return _DAMPING_ETA_OVER_MU * model.mu
    return _ETA_OVER_RHO * model.penalty.modulus  # the modulus is rho


def _default_beta(model: Model, eta: float) -> float:
    """A beta near mu, or a multiple of eta if that is more.

    With one inner step for each outer step, a less convex penalty needs a larger beta to converge.
    eta serves as the measure of that, since it must exceed rho.
    """
    return max(_BETA_OVER_MU * model.mu, _BETA_OVER_ETA * eta)


def _default_tolerance(model: Model, eta: float, beta: float, margin: float = 1) -> float:
    """The most that a step's change and residual may be at the stop, as shares of |u - f|.

    A beta or eta that is large against mu makes the steps shorter, so u can change little and still
    be far from the solution. The tolerance falls in proportion, down to `_MIN_TOLERANCE`, and is
    then multiplied by `margin`. It is kept above l1-l2's jitter, and is larger for a volume.
    """
    mu = model.mu
    shortening_by_beta = max(beta / (_MAX_BETA_OVER_MU_AT_FULL_LENGTH * mu), 1)
    shortening_by_eta = 1 + _SHORTENING_BY_ETA * min(eta / mu, _MAX_ETA_OVER_MU) ** 4
    for_step_length = _TOLERANCE / (shortening_by_beta * shortening_by_eta)
    wanted = margin * max(for_step_length, _MIN_TOLERANCE)

    # With l1-l2 the residual never falls much below this. For the other penalties it is 0.
    jitter = _JITTER * _prox_jump(model.penalty) * mu / max(beta, mu)

    # The squared residual has a term for each axis, and the constants are for a page's two.
    for_axes = math.sqrt(len(model.axis_weights) / 2)
    return max(wanted, jitter) * for_axes


def _dual_test(model: Model, eta: float, beta: float, tol_outer: float | None) -> DualTest | None:
    """The test that holds a run with a large beta or eta to the accuracy of the default ones.

    It asks that stiffness times the change be within a tolerance, where the stiffness is beta + eta
    over its default. It is None unless the stiffness exceeds `_DUAL_MARGIN`. If the user gave
    `tol_outer`, the run still stops where that is met, and the test only says if it has converged.
    """
    default_eta = _default_eta(model)
    default_beta = _default_beta(model, default_eta)
    stiffness = (beta + eta) / (default_beta + default_eta)
    if stiffness > _DUAL_MARGIN:
        tolerance = _default_tolerance(model, default_eta, default_beta, _DUAL_MARGIN)
        if tol_outer is None:
            return DualTest(stiffness, tolerance, delays_stop=True)
        return DualTest(stiffness, max(tolerance, _DUAL_MARGIN * tol_outer), delays_stop=False)
    return None


def _prox_jump(penalty: Penalty) -> float:
    """The size of the jump that the penalty's prox has at any tau, in units of tau.

    For l1-l2, which is l1 - alpha l2, that is alpha. For the other penalties it is 0, since their
    proxes are continuous once tau < 1 / rho.
    """
    return penalty.alpha if isinstance(penalty, L1MinusL2) else 0


def _given_or(value: _Number | None, default: _Number) -> _Number:
    """The user's value, even if it is 0, or else the default."""
    return default if value is None else value
