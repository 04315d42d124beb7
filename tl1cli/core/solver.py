"""Turns settings into a gradient model, a scheme to solve it, and a backend."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tl1cli.core import kernels
from tl1cli.core.admm import Solved, minimise
from tl1cli.core.differences import PLANE, Weights
from tl1cli.core.penalties import L1, MCP, TL1, Floats, L1MinusL2, Penalty, log_tv
from tl1cli.core.problem import DualTest, Model, Scheme
from tl1cli.errors import UsageError
from tl1cli.frozen import frozen
from tl1cli.settings import Settings

_Number = TypeVar("_Number", int, float)

_PENALTIES: dict[str, Callable[..., Penalty]] = {
    "tl1": TL1,
    "tv": L1,
    "l1-l2": L1MinusL2,
    "mcp": MCP,
    "log-tv": log_tv,
}
_PLANAR_METHODS = ("l1-l2", "log-tv")
_TOLERANCE = 0.0085  # for steps of the usual length
_LEAST_TOLERANCE = 4e-4
_DUAL_MARGIN = 3  # times the usual tolerance, which leaves the objective within about 0.3%
_SAFE_RELAXATION = 1.5  # for a page, at any ratio of beta to mu


@frozen
class Solver:
    """All that is needed to denoise one plane or volume."""

    model: Model
    scheme: Scheme
    native: bool

    @classmethod
    def of(cls, settings: Settings, weights: Weights = PLANE) -> "Solver":
        """`settings` must hold every parameter of its method's model."""
        is_volume = len(weights) > 2
        if is_volume and settings.method in _PLANAR_METHODS:
            raise UsageError(
                f"--method {settings.method} has no 3-D form; "
                "use --method tl1, or --no-volume to go page by page"
            )
        *shape, mu = settings.model.values()
        penalty = _PENALTIES[settings.method](*shape)
        boundary = settings.boundary or ("periodic" if settings.paper else "reflect")
        model = Model(penalty, mu, boundary, tuple(map(float, weights)))
        scheme = _scheme(model, settings)
        gap = _native_gap(model, scheme)
        native = kernels.serve(settings) and not gap
        if settings.backend == "native" and not native:
            raise UsageError(f"the native backend {gap} use --backend auto")
        return cls(model, scheme, native)

    def __call__(self, f: Floats, *, history: bool = False, start: Floats | None = None) -> Solved:
        if self.native:
            f = f.astype(np.float32, copy=False)
        return minimise(
            f, self.model, self.scheme, native=self.native, history=history, start=start
        )

    def weighted(self, data_weights: Floats | None) -> "Solver":
        """The same with a data weight for each pixel, if there are any."""
        if data_weights is None:
            return self
        lightest = replace(self.model, mu=self.model.mu * float(data_weights.min()))
        relaxation = min(self.scheme.relaxation, _relaxation(lightest, self.scheme.beta))
        model = replace(self.model, data_weights=data_weights)
        return Solver(model, replace(self.scheme, relaxation=relaxation), self.native)

    def for_exactly(self, outer_steps: int) -> "Solver":
        """The same without the outer stop test, for solves that must stay in step."""
        return replace(self, scheme=replace(self.scheme, max_outer=outer_steps, tol_outer=0))

    def after(self, outer_steps: int, slack: float) -> "Solver":
        """The same, but it takes at least these steps, and then stops at a looser tolerance."""
        tolerance = slack * self.scheme.tol_outer
        scheme = replace(self.scheme, min_outer=outer_steps, tol_outer=tolerance)
        if test := scheme.dual_test:
            scheme = replace(scheme, dual_test=test._replace(tolerance=slack * test.tolerance))
        return replace(self, scheme=scheme)

    def in_step(self, outer_steps: int, slack: float, *, is_weighted: bool) -> "Solver":
        """The same, but every image takes the very same steps, whatever its weights.

        The looser tolerance then only says whether those were enough.
        """
        scheme = self.after(outer_steps, slack).scheme
        scheme = replace(scheme, max_outer=outer_steps, tol_inner=0)
        if is_weighted:
            scheme = replace(scheme, relaxation=min(scheme.relaxation, _SAFE_RELAXATION))
        return replace(self, scheme=scheme)


def _native_gap(model: Model, scheme: Scheme) -> str | None:
    """Why the kernels cannot run this, as the middle of a message; None if they can."""
    penalty = model.penalty
    if model.weights[-2:] != PLANE:
        return "needs square pixels;"
    # They have only the continuous branch of the TL1 and MCP proxes.
    if isinstance(penalty, TL1 | MCP) and scheme.beta + scheme.eta <= penalty.modulus:
        return f"needs --beta plus --eta above {penalty.modulus:.4g}; raise them, or"
    return None


def _scheme(model: Model, settings: Settings) -> Scheme:
    eta = _given(settings.eta, _usual_eta(model))
    if settings.paper:
        beta = _given(settings.beta, 2 * model.mu)
        tolerance, max_outer, max_inner = 1e-4, 200, 10
    else:
        beta = _given(settings.beta, _usual_beta(model, eta))
        tolerance, max_outer, max_inner = _tolerance(model, eta, beta), 1000, 1
    return Scheme(
        eta=eta,
        beta=beta,
        tol_outer=_given(settings.tol_outer, tolerance),
        tol_inner=_given(settings.tol_inner, tolerance),
        dual_test=None if settings.paper else _dual_test(model, eta, beta, settings.tol_outer),
        max_outer=_given(settings.max_outer, max_outer),
        max_inner=_given(settings.max_inner, max_inner),
        relaxation=1.0 if settings.paper else _relaxation(model, beta),
        paper=settings.paper,
    )


def _jump(penalty: Penalty) -> float:
    """The size of the jump in its prox, in thresholds.

    Only l1-l2 has one, and it has no modulus to exceed. Its ADMM never quite comes to rest, so it
    is damped, and stops when the residual is down to the size of those jumps.
    """
    return penalty.alpha if isinstance(penalty, L1MinusL2) else 0


def _usual_eta(model: Model) -> float:
    return 1.2 * model.mu if _jump(model.penalty) else 1.1 * model.penalty.modulus


def _usual_beta(model: Model, eta: float) -> float:
    """One inner step per outer step settles only if beta grows with the nonconvexity."""
    return max(0.8 * model.mu, 5.5 * eta)


def _tolerance(model: Model, eta: float, beta: float, margin: float = 1) -> float:
    """For a step's change and residual, as shares of |u - f|. `margin` loosens it.

    Larger beta and eta make shorter steps, so that a small change proves less.
    """
    mu = model.mu
    shortened_by_beta = max(beta / (2 * mu), 1)
    shortened_by_eta = 1 + 300 * min(eta / mu, 10) ** 4
    for_steps = _TOLERANCE / (shortened_by_beta * shortened_by_eta)
    at_rest = margin * max(for_steps, _LEAST_TOLERANCE)
    # A prox that jumps keeps the residual at about this size, whatever the margin.
    jitter = 0.16 * _jump(model.penalty) * mu / max(beta, mu)
    # The residual has a term for each axis.
    return max(at_rest, jitter) * math.sqrt(len(model.weights) / 2)


def _dual_test(model: Model, eta: float, beta: float, tol_outer: float | None) -> DualTest | None:
    """Holds a run with a large beta or eta to the accuracy that the usual ones reach."""
    usual_eta = _usual_eta(model)
    usual_beta = _usual_beta(model, usual_eta)
    stiffness = (beta + eta) / (usual_beta + usual_eta)
    if not stiffness > _DUAL_MARGIN:
        return None
    usual = _tolerance(model, usual_eta, usual_beta, _DUAL_MARGIN)
    if tol_outer is None:
        return DualTest(stiffness, usual, delays_stop=True)
    return DualTest(stiffness, max(usual, _DUAL_MARGIN * tol_outer), delays_stop=False)


def _relaxation(model: Model, beta: float) -> float:
    """Within what the native kernel's inexact image update was found to bear."""
    if model.weights != PLANE:
        return 1.5 if max(model.weights) <= 1.5 else 1.2
    return 1.7 if beta < 1.5 * model.mu else _SAFE_RELAXATION  # 1.7 goes unstable from beta = 3 mu


def _given(value: _Number | None, default: _Number) -> _Number:
    return default if value is None else value
