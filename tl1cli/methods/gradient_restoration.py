"""tl1 and tv for deblurring, inpainting and enlarging. With an operator A, each plane solves

    minimise over u:  mu/2 |A u - f|^2 + sum phi(D u)

by the paper's proximal ADMM (core/admm.py). D takes differences, and phi is |t| for tv, or the
paper's (a + 1) |t| / (a + |t|) for tl1. `a` is the *knee*, beyond which that penalty flattens. A
*plane* is grey, or luma or one of two of chroma.

There are two recipes. A shaded picture takes one solve with a large a, which is nearly convex. A
picture of flat regions needs a small a, with which the objective has poor local minima. So it takes
a few subproblems with ever smaller a, each starting from the last result: graduated non-convexity
(Blake and Zisserman 1987).

So that the image's scale does not matter, the constants are relative to a plane's `Amplitudes`.
These hold the standard deviation sigma of its *noise*, its *detail* s, which is the root mean
square length of the sharp picture's gradient, and the share of its frequencies that a blur leaves
*resolved* above the noise (1 without a blur). Unless a comment gives a source, a constant is an
empirical choice, whose results benchmarks/restoration.py measures.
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
    """In the image's units."""
    edge_cost: float
    """(a + 1) / (mu sigma^2). As phi rises towards a + 1, this is the most that one difference can
    cost, where a pixel's misfit of sigma costs 1/2."""


# Shaded pictures.
_SHADED_KNEE = 20  # a, in units of s
_SHADED_MU = 0.87  # in units of s / sigma^2, for a penalty whose slope at 0 is 1
_SHADED_TV_MU_FACTOR = 0.6  # tv has no second differences to smooth with, so it trusts data less
_CURVATURE = 0.25  # the weight of the second differences, over the slope of the first ones
_SHADED_TOLERANCE = 0.08  # such a picture is at its best well before the solver converges

# Flat regions.
_FLAT_TV_MU = 0.4  # in units of s / sigma^2
_FLAT_KNEES = ((2, 10.0), (0.6, 8.0), (0.25, 6.0))  # (a / s, edge cost) for each subproblem
_FLAT_TOLERANCE = 0.004  # flat regions keep gaining as the solver converges

# When to stop. Counts are of outer steps.
_MIN_STEPS = 16
_MAX_STEPS = 1000
_MAX_PREPARING_STEPS = 96  # a subproblem that only gives the next its start need not converge
_MAX_TRIAL_STEPS = 24
_MAX_TRIAL_SUBPROBLEMS = 2
_TRIAL_TOLERANCE = 0.05
# In units of s. The tolerance is a share of the root mean square of u - f, or of this if larger.
_MIN_YARDSTICK = 0.1

# ADMM. rho is the least number for which phi(t) + rho/2 t^2 is convex; it is 0 for tv.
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
    """The one subproblem for a shaded picture, with mu ~ s / (sigma^2 sqrt(resolved)).

    If the noise is Gaussian and a difference t has a density of about exp(-|t| / s), the most
    probable u minimises |A u - f|^2 / (2 sigma^2) + sum |D u| / s. So mu is about s / sigma^2.
    """
    noise, detail, resolved = amplitudes
    most_probable_mu = detail / noise**2
    # An empirical correction: the more frequencies a blur has buried, the more the rest must count.
    mu = _SHADED_MU * most_probable_mu / math.sqrt(resolved)
    if settings.method == "tv":
        return [_Subproblem(L1(), _SHADED_TV_MU_FACTOR * mu, _SHADED_TOLERANCE)]

    # Near 0, TL1 is |t| times its slope. The other terms of the objective are multiplied by that
    # slope too, so that small differences weigh against them as in TV.
    tl1 = TL1(_SHADED_KNEE * detail if settings.a is None else settings.a)
    # Beyond the paper, this adds weight x (|dxx| + |dyy| + 2 |dxy|), or ramps would become stairs.
    curvature_weight = _CURVATURE * tl1.slope
    penalty = WithCurvature(tl1, curvature_weight)
    return [_Subproblem(penalty, mu * tl1.slope, _SHADED_TOLERANCE, tl1.slope)]


def _flat_recipe(settings: Settings, amplitudes: Amplitudes) -> list[_Subproblem]:
    """The subproblems for flat regions: first TV, and for tl1 then TL1 with ever smaller a.

    If the user gives a, the sequence keeps its knees above that a, and then ends at it.
    """
    variance = amplitudes.noise**2
    tv = _Subproblem(L1(), _FLAT_TV_MU * amplitudes.detail / variance, _FLAT_TOLERANCE)
    if settings.method == "tv":
        return [tv]

    knees = [_Knee(a_over_s * amplitudes.detail, cost) for a_over_s, cost in _FLAT_KNEES]
    if settings.a is not None:
        # For a large a, phi(t) is about |t| (a + 1) / a. So TL1 acts as TV with the data weight
        # mu a / (a + 1) = a / (edge_cost sigma^2), and this edge cost makes that equal to tv.mu.
        cost_like_tv = settings.a / tv.mu / variance
        # For a small a that cost is so low that noise would be kept as edges. So it is raised to
        # at least the cost of the last built-in knee.
        given = _Knee(settings.a, max(knees[-1].edge_cost, cost_like_tv))
        larger = [knee for knee in knees if knee.a > given.a]
        knees = [*larger, given]

    subproblems = [tv]
    for a, edge_cost in knees:
        mu = (a + 1) / (edge_cost * variance)
        subproblems.append(_Subproblem(TL1(a), mu, _FLAT_TOLERANCE, TL1(a).slope))
    return subproblems


def _axis_weights(spacing: Spacing, axes: int) -> tuple[float, ...]:
    """The factors on the differences along (y, x) or (z, y, x), of which the largest is 1.

    In a volume each goes as 1 over the voxel's size along its axis, which turns a difference into
    a slope. `spacing` is that size, or None if it is unknown.
    """
    if axes == 2:
        return (1.0, 1.0)
    _, y, x = spacing or (1, 1, 1)
    # Each is sqrt(x y) over the axis's own size. `coupling_of` is that along z, with a cap.
    weights = (coupling_of(spacing), math.sqrt(x / y), math.sqrt(y / x))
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
        """The least value allowed in the result: that of 0 photons, for one plane of counts.

        A block's value plus its offset is the light, so 0 photons is -offset. Other data get None.
        So does colour, since a bound on R, G and B is no bound on luma or chroma alone.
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

        --mu and --tol-outer hold for the last subproblem. --strength, which must be above 0,
        divides every mu. A trial takes only the first subproblems, and stops each early.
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
        v = K u, where K is the blur or else the identity. The multiples of rho, mu and beta that
        set or bound them are empirical.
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
            # In the image's units: a step whose root mean square is below this passes the test.
            negligible=_MIN_YARDSTICK * subproblem.tolerance * detail,
            tol_outer=subproblem.tolerance,
            tol_inner=0,
            min_outer=0 if self.is_trial else _MIN_STEPS,
            max_outer=subproblem.max_steps,
            max_inner=1,
            relaxation=_RELAXATION,
        )
