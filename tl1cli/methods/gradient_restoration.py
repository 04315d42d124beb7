"""tl1 and tv for deblurring, inpainting and enlarging. With an operator A, each plane solves

    minimise over u:  mu/2 |A u - f|^2 + sum phi(D u)

by the paper's proximal ADMM (core/admm.py). D takes differences, and phi is |t| for tv, or the
paper's (a + 1) |t| / (a + |t|) for tl1. `a` is the knee, beyond which that penalty levels off.

There are two recipes. A shaded picture takes one solve, with a far knee. A picture of flat regions
needs a close knee, whose objective has poor local minima. So it takes a few subproblems with ever
closer knees, each starting from the last result: graduated non-convexity (Blake and Zisserman
1987).

Every constant is relative to a plane's noise level sigma and its detail s (degradations/detail.py),
so that the image's scale does not matter. Unless a comment gives a source, it is an empirical
choice, whose results benchmarks/restoration.py measures.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import fft

from tl1cli.core import kernels
from tl1cli.core.admm import Convergence, minimise
from tl1cli.core.arrays import Floats
from tl1cli.core.penalties import L1, TL1, Penalty, WithCurvature
from tl1cli.core.problem import Model, Scheme
from tl1cli.degradations.detail import Amplitudes
from tl1cli.errors import ImageError
from tl1cli.frozen import frozen
from tl1cli.methods import LossyCase, Solver, Spacing, coupling_of
from tl1cli.pixels.block import Block
from tl1cli.settings import Boundary, Settings


class _Knee(NamedTuple):
    """The TL1 model of one subproblem for flat regions."""

    a: float
    edge_cost: float
    """The most that one difference can cost, (a + 1) / mu, in units of sigma^2."""


# Shaded pictures.
_SHADED_KNEE = 20  # a, in units of s
_SHADED_MU = 0.87  # in units of s / sigma^2, for a penalty whose slope at 0 is 1
_SHADED_TV_MU_FACTOR = 0.6  # tv has no second differences to smooth with, so it trusts data less
_CURVATURE = 0.25  # the weight of the second differences, over the slope of the first ones
_SHADED_TOLERANCE = 0.08  # such a picture is at its best well before the solver converges

# Flat regions.
_FLAT_TV_MU = 0.4  # in units of s / sigma^2
_FLAT_KNEES = (_Knee(2, 10.0), _Knee(0.6, 8.0), _Knee(0.25, 6.0))  # with a in units of s
_FLAT_TOLERANCE = 0.004  # they keep gaining as the solver converges

# When to stop. Counts are of outer steps.
_MIN_STEPS = 16
_MAX_STEPS = 1000
_MAX_PREPARING_STEPS = 96  # a subproblem that only gives the next its start need not converge
_MAX_TRIAL_STEPS = 24
_MAX_TRIAL_SUBPROBLEMS = 2
_TRIAL_TOLERANCE = 0.05
# In units of s. The tolerance is relative to |u - f|, or to this if the first guess f was closer.
_MIN_YARDSTICK = 0.1

# ADMM. rho is the penalty's modulus of weak convexity, which is 0 for tv.
_ETA_OVER_RHO = 1.1  # the paper needs eta > rho, to make each outer step convex
_BETA = 2.0  # in units of the penalty's slope over s
_MIN_BETA_OVER_RHO = 6
_MIN_BETA_OVER_RHO_WITH_BLUR = 3  # with 6, a silhouette blurred by camera shake loses 3 dB
_MAX_DATA_BETA_OVER_BETA = 8
_DATA_BETA_OVER_MU_WITH_BLUR = 0.06  # with more, the unknown margin converges too slowly
_RELAXATION = 1.7  # within the usual range for over-relaxation (Boyd et al. 2011, section 3.4.3)

_NOT_CONVERGED = "not converged at the cap of outer iterations; raise --max-outer or --tol-outer"


class _Subproblem(NamedTuple):
    """One run of the ADMM: its model, and when it stops."""

    penalty: Penalty
    mu: float
    tolerance: float
    slope: float = 1.0
    """phi'(0+): 1 for tv, and (a + 1) / a for tl1."""
    max_steps: int = _MAX_STEPS


def _shaded_recipe(settings: Settings, amplitudes: Amplitudes) -> list[_Subproblem]:
    """The one subproblem for a shaded picture, with mu in proportion to s / sigma^2.

    That is the weight for Gaussian noise and a Laplacian prior whose scale is s. It is raised where
    a blur leaves few frequencies above the noise. tl1 adds second differences, which are not in the
    paper, and keep slopes from turning into steps.
    """
    noise, detail, resolved = amplitudes
    mu = _SHADED_MU * detail / noise**2 / math.sqrt(resolved)
    if settings.method == "tv":
        return [_Subproblem(L1(), _SHADED_TV_MU_FACTOR * mu, _SHADED_TOLERANCE)]
    tl1 = TL1(_SHADED_KNEE * detail if settings.a is None else settings.a)
    penalty = WithCurvature(tl1, _CURVATURE * tl1.slope)
    return [_Subproblem(penalty, mu * tl1.slope, _SHADED_TOLERANCE, tl1.slope)]


def _flat_recipe(settings: Settings, amplitudes: Amplitudes) -> list[_Subproblem]:
    """The subproblems for flat regions: TV, and for tl1 then its penalty with ever closer knees."""
    variance = amplitudes.noise**2
    tv = _Subproblem(L1(), _FLAT_TV_MU * amplitudes.detail / variance, _FLAT_TOLERANCE)
    if settings.method == "tv":
        return [tv]

    knees = [_Knee(a * amplitudes.detail, edge_cost) for a, edge_cost in _FLAT_KNEES]
    if settings.a is not None:  # the sequence then ends at the given knee
        # With a far knee the penalty is TV times its slope. This cost then gives TV's result.
        cost_like_tv = settings.a / tv.mu / variance
        given = _Knee(settings.a, max(knees[-1].edge_cost, cost_like_tv))
        farther = [knee for knee in knees if knee.a > given.a]
        knees = [*farther, given]

    subproblems = [tv]
    for a, edge_cost in knees:
        mu = (a + 1) / (edge_cost * variance)
        subproblems.append(_Subproblem(TL1(a), mu, _FLAT_TOLERANCE, TL1(a).slope))
    return subproblems


def _axis_weights(spacing: Spacing, axes: int) -> tuple[float, ...]:
    """The factor on the differences along each axis, of which the largest is 1.

    In a volume they go as 1 over the voxel's size, since pages far apart say less of each other.
    """
    if axes == 2:
        return (1.0, 1.0)
    _, y, x = spacing or (1, 1, 1)
    weights = (coupling_of(spacing), math.sqrt(x / y), math.sqrt(y / x))  # sqrt(x y) / each size
    return tuple(weight / max(weights) for weight in weights)


@frozen
class GradientRestorer(Solver):
    """Restores each plane by itself, with one of the two recipes."""

    settings: Settings
    amplitudes: list[Amplitudes]
    """One for each plane."""
    counts: bool
    """Whether the data are photon counts."""
    spacing: Spacing
    is_trial: bool
    """Whether a rough result will do, as for a validation or as the start of tl1-patch."""
    is_flat: bool = False
    """Whether the picture is taken to be made of flat regions."""

    @classmethod
    def of(cls, settings: Settings, case: LossyCase) -> Self:
        """The restorer for shaded pictures."""
        return cls(settings, case.amplitudes, case.degradation.counts, case.spacing, case.is_trial)

    def solve(self, block: Block, threads: int = 1) -> Floats:
        """The restored planes, in the block's shape. Its log is told how each one converged."""
        planes = np.empty_like(block.channels)
        for plane, (f, amplitudes) in enumerate(zip(block.channels, self.amplitudes, strict=True)):
            planes[plane], convergence = self._solve_plane(f, amplitudes, block, threads)
            block.log.solves.append((plane, convergence))
            if not convergence.converged:
                block.log.warnings.append(_NOT_CONVERGED)
        return planes

    def floor(self, block: Block) -> float | None:
        """The least value allowed: the real zero in the block's units, for one plane of counts.

        There is none for colour, since a bound on its channels is no bound on luma or chroma alone.
        """
        has_floor = self.counts and len(block.channels) == 1
        return -block.units.offset if has_floor else None

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters of the first plane's last subproblem, as fields of a `Solution`."""
        last = self._subproblems(self.amplitudes[0])[-1]
        penalty = last.penalty
        curvature = None
        if isinstance(penalty, WithCurvature):
            curvature = penalty.curvature
            penalty = penalty.first
        a = penalty.a if isinstance(penalty, TL1) else None
        return {
            "method": "tv" if a is None else "tl1",
            "backend": kernels.backend_name(kernels.are_used(self.settings)),
            "a": a,
            "mu": last.mu,
            "curvature": curvature,
        }

    def _subproblems(self, amplitudes: Amplitudes) -> list[_Subproblem]:
        """A plane's recipe, with the user's settings applied.

        --mu and --tol-outer hold for the last subproblem. --strength divides every mu.
        """
        settings = self.settings
        recipe = _flat_recipe if self.is_flat else _shaded_recipe
        *preparing, last = recipe(settings, amplitudes)
        if settings.mu is not None:
            last = last._replace(mu=settings.mu)
        if settings.tol_outer is not None:
            last = last._replace(tolerance=settings.tol_outer)

        max_steps = _MAX_STEPS if settings.max_outer is None else settings.max_outer
        max_preparing_steps = min(max_steps, _MAX_PREPARING_STEPS)
        subproblems = [each._replace(max_steps=max_preparing_steps) for each in preparing]
        subproblems.append(last._replace(max_steps=max_steps))
        if self.is_trial:
            subproblems = [
                each._replace(max_steps=_MAX_TRIAL_STEPS, tolerance=_TRIAL_TOLERANCE)
                for each in subproblems[:_MAX_TRIAL_SUBPROBLEMS]
            ]
        return [each._replace(mu=each.mu / settings.strength) for each in subproblems]

    def _solve_plane(
        self, f: Floats, amplitudes: Amplitudes, block: Block, threads: int
    ) -> tuple[Floats, Convergence]:
        """The block's plane f, restored by its subproblems in turn, starting from u = f.

        The record of convergence is the last subproblem's, with the steps of all added up.
        """
        assert block.operator
        has_blur = block.operator.blur is not None
        boundary: Boundary = "periodic" if has_blur else "reflect"  # a blur is applied by FFT
        weights = _axis_weights(self.spacing, f.ndim)
        floor = self.floor(block)
        native = kernels.are_used(self.settings)

        u = f
        outer_steps = 0
        inner_steps = 0
        for each in self._subproblems(amplitudes):
            model = Model(each.penalty, each.mu, boundary, weights, block.operator, floor)
            scheme = self._scheme(each, amplitudes.detail, has_blur=has_blur)
            with np.errstate(over="ignore", invalid="ignore"), fft.set_workers(threads):
                u, record = minimise(f, model, scheme, native=native, start=u)
            if not math.isfinite(sum(record.norms)):
                raise ImageError("the solver overflowed; its parameters are too extreme")
            outer_steps += record.outer_iterations
            inner_steps += record.inner_iterations
        return u, record._replace(outer_iterations=outer_steps, inner_iterations=inner_steps)

    def _scheme(self, subproblem: _Subproblem, detail: float, *, has_blur: bool) -> Scheme:
        """The ADMM's constants, with one inner step for each outer step.

        eta weighs the proximal term, beta the constraint d = D u, and beta_data the constraint
        v = K u, where K is the blur or else the identity.
        """
        rho = subproblem.penalty.modulus
        usual_beta = _BETA * subproblem.slope / detail
        if has_blur:
            beta = max(usual_beta, _MIN_BETA_OVER_RHO_WITH_BLUR * rho)
            beta_data = _DATA_BETA_OVER_MU_WITH_BLUR * subproblem.mu
        else:
            beta = max(usual_beta, _MIN_BETA_OVER_RHO * rho)
            beta_data = min(subproblem.mu, _MAX_DATA_BETA_OVER_BETA * beta)
        return Scheme(
            eta=_ETA_OVER_RHO * rho,
            beta=beta,
            beta_data=beta_data,
            negligible=_MIN_YARDSTICK * subproblem.tolerance * detail,
            tol_outer=subproblem.tolerance,
            tol_inner=0,
            min_outer=0 if self.is_trial else _MIN_STEPS,
            max_outer=subproblem.max_steps,
            max_inner=1,
            relaxation=_RELAXATION,
        )
