"""What is minimised (`Model`), with which constants (`Scheme`), and by what (`Iterate`).

The model is eq. (4) of Choudhury, Jia and Lou, "Transformed l1 Gradient Regularization for Image
Denoising". Their scheme splits off d = D u, eq. (5), and takes outer steps k = 0, 1, ...:

    (u, d) <- argmin  mu/2 |u - f|^2 + G(d) + eta/2 |d - d^k|^2   subject to d = D u.      (P)

f is the noisy image, u its estimate, D the forward differences, and G the sum of a penalty phi over
all differences. For eta above rho, the modulus of G's weak convexity, each such subproblem is
convex. Inner steps of ADMM solve it, with b as the scaled dual of d = D u.
"""

import math
from dataclasses import field, replace
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.differences import PLANE, AxisWeights, Differences
from tl1cli.core.penalties import Penalty
from tl1cli.frozen import frozen
from tl1cli.settings import Boundary

if TYPE_CHECKING:  # it needs SciPy, which loads slowly
    from tl1cli.core.operators import Operator


@frozen
class Model:
    """The objective for one 2-D image or volume:  mu/2 sum of w (u - f)^2  +  G(D u).

    With w = 1 that is eq. (4). With an operator, which is a blur K and then a sampling S, the data
    term is mu/2 |S (K u - f)|^2.
    """

    penalty: Penalty
    """G."""
    mu: float
    boundary: Boundary = "reflect"
    axis_weights: AxisWeights = PLANE
    """The penalty's weight c along each axis, as in c phi(dz), in array order: (y, x) or (z, y, x).
    The stack D u has the reverse order, (dx, dy, dz).

    With an operator they scale the differences instead, as in phi(c dz), since a mixed second
    difference belongs to no one axis."""
    operator: "Operator | None" = None
    """None is the identity, which denoises. One with a blur needs periodic boundaries."""
    floor: float | None = None
    """The least value allowed in u. The NumPy backend heeds the bounds only with an operator."""
    ceiling: float | None = None
    """The greatest value allowed in u. For the kernels, floor and ceiling must enclose 0."""
    data_weights: Floats | None = field(default=None, compare=False)
    """w, positive and shaped like f; None for 1 everywhere. An operator has its own, in S."""

    @property
    def bounds(self) -> tuple[float, float]:
        """(floor, ceiling), with an infinity in place of one that is not set."""
        floor = -math.inf if self.floor is None else self.floor
        ceiling = math.inf if self.ceiling is None else self.ceiling
        return floor, ceiling

    @property
    def differences(self) -> Differences:
        """The operator D of the constraint d = D u.

        Where the penalty along an axis has the weight c, its differences are scaled by sqrt(c).
        The squared constraint then has the weight c too, so one step size tau serves all axes.
        With an operator, the differences are scaled by c itself.
        """
        factors = self.axis_weights
        if self._has_weighted_penalty:
            factors = tuple(math.sqrt(weight) for weight in self.axis_weights)
        return Differences(self.boundary, self.penalty.order, factors)

    def prox(self, x: Floats, tau: float) -> Floats:
        """The proximal map of tau G, with its weights along the axes, for a stack shaped like D u.

        Along an axis of weight c, `differences` gives d = sqrt(c) t for a difference t. So the
        penalty is c phi(d / sqrt(c)), and its prox is sqrt(c) prox(x / sqrt(c), tau).
        """
        if not self._has_weighted_penalty:
            return self.penalty.prox(x, tau)
        in_stack_order = self.differences.axis_weights[::-1]  # sqrt(c), for (dx, dy, dz)
        image_axes = tuple(range(1, x.ndim))
        # (2, 1, 1) for a 2-D image, and (3, 1, 1, 1) for a volume.
        roots = np.expand_dims(np.array(in_stack_order, x.dtype), image_axes)
        divisors = np.where(roots > 0, roots, 1)  # a volume of independent slices has c = 0 along z
        return roots * self.penalty.prox(x / divisors, tau)

    def objective(self, u: Floats, f: Floats) -> float:
        """The data term plus the penalty at u, computed in float64. The bounds are not checked."""
        u = u.astype(np.float64)
        misfit = self.operator.misfit(u, f) if self.operator else u - f
        squares = misfit**2
        if self.data_weights is not None:
            squares = self.data_weights * squares
        data_term = self.mu / 2 * float(np.sum(squares))
        return data_term + self._penalty_term(u)

    def _penalty_term(self, u: Floats) -> float:
        """G(D u): the penalty of the differences along each axis, times that axis's weight."""
        if not self._has_weighted_penalty:
            return self.penalty.value(self.differences.apply(u))
        unscaled = replace(self.differences, axis_weights=(1,) * u.ndim)
        by_axis = [self.penalty.value(differences) for differences in unscaled.apply(u)]
        in_stack_order = self.axis_weights[::-1]
        return float(np.dot(in_stack_order, by_axis))

    @property
    def _has_weighted_penalty(self) -> bool:
        """Whether the `axis_weights` apply to the penalty, and are not all 1."""
        return not self.operator and any(weight != 1 for weight in self.axis_weights)


class DualTest(NamedTuple):
    """A second condition for convergence, for runs whose beta or eta is unusually large.

    The larger beta + eta, the shorter is each step, however far away the solution lies. ADMM's dual
    residual, (beta + eta) D^T (d - previous d), allows for that (Boyd et al. 2011, section 3.3).
    This test stands in for the dual residual with stiffness |u - previous u|.
    """

    stiffness: float
    """beta + eta, over their default sum for this model: how many times shorter the steps are."""
    tolerance: float
    """The most that stiffness |u - previous u| may be, as a share of |u - f|."""
    delays_stop: bool
    """Whether the run goes on until it passes. If not, it may stop without having converged."""


@frozen(kw_only=True)
class Scheme:
    """The constants of the proximal ADMM: the inputs of Algorithms 1 and 2, and a few more."""

    eta: float
    """The weight of the outer proximal term, eta/2 |d - d^k|^2."""
    beta: float
    """The weight of the constraint D u = d."""
    beta_data: float = 1.0
    """The weight of the constraint K u = v, by which a model with an operator splits off v."""
    negligible: float = 0.0
    """A step passes any tolerance but 0 if its change and residual, over sqrt(pixels), are at most
    this. It is in the image's units."""
    tol_outer: float
    """The paper's epsilon_out; see `StopTest`. With 0, the run takes all `max_outer` steps."""
    tol_inner: float
    """The paper's epsilon_in. With 0, each outer step takes all `max_inner` steps."""
    dual_test: DualTest | None = None
    """None if the steps have their usual length, for which `tol_outer` is enough."""
    min_outer: int = 0
    """The run does not stop before this many outer steps, unless `max_outer` is lower."""
    max_outer: int
    """The paper's K_max."""
    max_inner: int
    """The paper's L_max."""
    relaxation: float = 1.0
    """r: the updates of d and b take d + r (D u - d) in place of D u. The paper has r = 1, and
    over-relaxation, r > 1, takes fewer steps (Boyd et al. 2011)."""
    paper: bool = False
    """Whether b is reset at each outer step, and the stop test is the published one."""


class StepNorms(NamedTuple):
    """Euclidean norms over the whole image after a step, in the image's units."""

    change: float
    """|u - previous u|."""
    residual: float
    """|D u - d|, which is ADMM's primal residual."""
    removed: float
    """|u - f|, the noise that has been removed so far."""
    previous: float = 0.0
    """|previous u|. Only the paper's stop test needs it."""


class Iterate(Protocol):
    """The variables u, d and b of one solve, and the ADMM step that updates them.

    They start at some image u (f, as a rule), d = D u and b = 0. Each backend has its own class.
    """

    def begin_outer_step(self) -> None:
        """Takes the current d as d^k, the anchor of the proximal term.

        With one inner step the anchor is always the current d, and this need not be called.
        """

    def advance(self, steps: int) -> StepNorms:
        """Takes so many ADMM steps, eq. (10), and returns the norms of the last."""

    def image(self) -> Floats:
        """The current u. Later steps leave the returned array alone."""


def norm(values: Floats) -> float:
    """The Euclidean norm of all entries, summed in float64 without a float64 copy."""
    flat = values.reshape(-1)
    sum_of_squares = np.einsum("i,i", flat, flat, dtype=np.float64)
    return float(np.sqrt(sum_of_squares))
