"""What is minimised, how, and what a backend must offer to do it."""

import math
from dataclasses import field, replace
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from tl1cli.core.differences import PLANE, Differences, Weights
from tl1cli.core.penalties import Floats, Penalty
from tl1cli.frozen import frozen
from tl1cli.settings import Boundary

if TYPE_CHECKING:  # it needs SciPy, which loads slowly
    from tl1cli.core.operators import Operator


@frozen
class Model:
    """minimise over u:  mu/2 sum w (u - f)^2 + G(D u).

    With an operator, the data term is  mu/2 |S (K u - f)|^2.
    """

    penalty: Penalty
    mu: float
    boundary: Boundary = "reflect"
    weights: Weights = PLANE
    """Of the penalty along each axis of the image, so their number says whether it is a volume.
    With an operator they scale the differences instead, since mixed ones have no one axis."""
    operator: "Operator | None" = None
    """None is the identity, which denoises. One with a blur needs periodic boundaries."""
    floor: float | None = None
    """The least value allowed in u. Only a model with an operator can have one."""
    ceiling: float | None = None
    """The greatest, likewise. For the kernels, floor and ceiling must enclose 0."""
    data_weights: Floats | None = field(default=None, compare=False)
    """w, positive and shaped like f; None for 1 everywhere. An operator has its own, in S."""

    @property
    def bounds(self) -> tuple[float, float]:
        floor = -math.inf if self.floor is None else self.floor
        ceiling = math.inf if self.ceiling is None else self.ceiling
        return floor, ceiling

    @property
    def differences(self) -> Differences:
        """With the weights' roots, which gives each axis a beta in proportion to its weight."""
        factors = tuple(map(math.sqrt, self.weights)) if self._is_weighted else self.weights
        return Differences(self.boundary, self.penalty.order, factors)

    def prox(self, x: Floats, tau: float) -> Floats:
        """Of G, for a stack like D u."""
        if not self._is_weighted:
            return self.penalty.prox(x, tau)
        roots = np.array(self.differences.weights[::-1], x.dtype).reshape(-1, *[1] * (x.ndim - 1))
        return roots * self.penalty.prox(x / np.where(roots > 0, roots, 1), tau)

    def objective(self, u: Floats, f: Floats) -> float:
        u = u.astype(np.float64)
        misfit = self.operator.misfit(u, f) if self.operator else u - f
        squares = misfit**2 if self.data_weights is None else self.data_weights * misfit**2
        return self.mu / 2 * float(np.sum(squares)) + self._penalty_of(u)

    def _penalty_of(self, u: Floats) -> float:
        if not self._is_weighted:
            return self.penalty.value(self.differences.apply(u))
        plain = replace(self.differences, weights=(1,) * u.ndim).apply(u)
        return float(np.dot(self.weights[::-1], [*map(self.penalty.value, plain)]))

    @property
    def _is_weighted(self) -> bool:
        return not self.operator and any(weight != 1 for weight in self.weights)


class DualTest(NamedTuple):
    """A bound on ADMM's dual residual, which is (beta + eta) D'(d - previous d).

    The larger beta and eta are, the shorter is each step, however far away the solution lies. So
    the change counts that much more (Boyd et al. 2011, section 3.3).
    """

    stiffness: float
    """beta + eta, over their usual sum for this model."""
    tolerance: float
    """For the change times the stiffness."""
    delays_stop: bool
    """If not, the run stops at `tol_outer` all the same, but has not converged."""


@frozen(kw_only=True)
class Scheme:
    """The constants of the proximal ADMM."""

    eta: float
    """Weight of the outer proximal term eta/2 |d - d^k|^2."""
    beta: float
    """Weight of the constraint D u = d."""
    beta_data: float = 1.0
    """Weight of the constraint K u = v, in a model with an operator."""
    negligible: float = 0.0
    """A step whose root mean square is below this passes any tolerance but 0."""
    tol_outer: float
    tol_inner: float
    dual_test: DualTest | None = None
    """None if the steps have their usual length, for which `tol_outer` is enough."""
    min_outer: int = 0
    max_outer: int
    max_inner: int
    relaxation: float = 1.0
    paper: bool = False
    """Reset the dual at each outer step, and stop by the published test."""


class Norms(NamedTuple):
    """Euclidean norms after an ADMM step."""

    change: float  # u - previous u
    residual: float  # D u - d
    removed: float  # u - f
    previous: float = 0.0  # previous u; only the paper's stop test needs it


class Iterate(Protocol):
    """The variables u, d and b of one solve, which start at some u (f, as a rule), D u and 0."""

    def begin_outer_step(self) -> None:
        """Centres the proximal term on the current d. With one inner step that is implied."""

    def advance(self, steps: int) -> Norms:
        """Takes ADMM steps, and measures the last."""

    def image(self) -> Floats:
        """The current u. Later steps leave the returned array alone."""


def norm(values: Floats) -> float:
    flat = values.reshape(-1)
    return float(np.sqrt(np.einsum("i,i", flat, flat, dtype=np.float64)))
