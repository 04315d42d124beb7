"""tl1 and tv with an operator: a few solves in a row, each starting where the last one ended.

That is graduated non-convexity (Blake and Zisserman 1987); here each solve is called a leg.
Every constant is in units of a plane's `Amplitudes`, so the image's scale is no matter.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import fft

from tl1cli.core import kernels
from tl1cli.core.admm import Convergence, minimise
from tl1cli.core.penalties import L1, TL1, Curved, Floats, Penalty
from tl1cli.core.problem import Model, Scheme
from tl1cli.degradations.detail import Amplitudes
from tl1cli.errors import ImageError
from tl1cli.frozen import frozen
from tl1cli.methods import LossyCase, Solver, Spacing, coupling_of
from tl1cli.pixels.block import Block
from tl1cli.settings import Boundary, Settings

_SHADED_KNEE = 20
_SHADED_FIDELITY = 0.87
_CURVATURE = 0.25
_FLAT_TV_FIDELITY = 0.4
# Each (knee, the cost of an edge in noise variances). Closing the knee by steps avoids the poor
# local minima of a direct solve.
_FLAT_DESCENT = ((2, 10.0), (0.6, 8.0), (0.25, 6.0))
_PREPARING_STEPS = 96
_TRIAL_STEPS = 24
# Tolerances. A shaded picture is at its best well before the limit; flat regions keep gaining.
_SHADED_TOLERANCE = 0.08
_TRIAL_TOLERANCE = 0.05
_FLAT_TOLERANCE = 0.004
_MIN_OUTER = 16
_MAX_OUTER = 1000
# Steps are measured against |u - f|, or this share of the detail if the first guess was closer.
_NEGLIGIBLE = 0.1
_STIFFNESS = 2.0  # beta, in slopes of the penalty per unit of detail
_DATA_SHARE = 0.06  # of mu: more leaves the margin behind
_NOT_CONVERGED = "not converged at the cap of outer iterations; raise --max-outer or --tol-outer"


class Leg(NamedTuple):
    penalty: Penalty
    mu: float
    tolerance: float
    slope: float = 1.0
    steps: int = _MAX_OUTER
    """At most. A leg that only prepares the next need not converge."""


def shaded(settings: Settings, amplitudes: Amplitudes) -> list[Leg]:
    """The course for shaded pictures. tl1 adds second differences, which keep slopes smooth."""
    mu = _SHADED_FIDELITY * amplitudes.detail / amplitudes.noise**2 / math.sqrt(amplitudes.resolved)
    if settings.method == "tv":
        return [Leg(L1(), 0.6 * mu, _SHADED_TOLERANCE)]
    penalty = TL1(settings.a or _SHADED_KNEE * amplitudes.detail)
    slope = penalty.slope
    return [Leg(Curved(penalty, _CURVATURE * slope), mu * slope, _SHADED_TOLERANCE, slope)]


def flat(settings: Settings, amplitudes: Amplitudes) -> list[Leg]:
    """The course for flat regions: TV, and from there the paper's penalty alone."""
    variance = amplitudes.noise**2
    tv = Leg(L1(), _FLAT_TV_FIDELITY * amplitudes.detail / variance, _FLAT_TOLERANCE)
    if settings.method == "tv":
        return [tv]
    descent = [(knee * amplitudes.detail, cost) for knee, cost in _FLAT_DESCENT]
    if a := settings.a:
        last_cost = max(descent[-1][1], a / tv.mu / variance)  # a far knee is TV again
        descent = [*((knee, cost) for knee, cost in descent if knee > a), (a, last_cost)]
    return [tv] + [
        Leg(TL1(a), (a + 1) / (cost * variance), _FLAT_TOLERANCE, TL1(a).slope)
        for a, cost in descent
    ]


def _axis_weights(spacing: Spacing, axes: int) -> tuple[float, ...]:
    """Pages that lie far apart say less about each other. The largest is 1, as for a page."""
    if axes == 2:
        return (1.0, 1.0)
    _, y, x = spacing or (1, 1, 1)
    weights = coupling_of(spacing), math.sqrt(x / y), math.sqrt(y / x)
    return tuple(weight / max(weights) for weight in weights)


@frozen
class GradientRestorer(Solver):
    settings: Settings
    amplitudes: list[Amplitudes]
    counts: bool
    spacing: Spacing
    is_trial: bool
    """Stop once the result has its character, as for a validation or a pilot."""
    is_flat: bool = False
    """Whether the picture is taken to be made of flat regions."""

    @classmethod
    def of(cls, settings: Settings, case: LossyCase) -> Self:
        return cls(settings, case.amplitudes, case.degradation.counts, case.spacing, case.is_trial)

    def solve(self, block: Block, threads: int = 1) -> Floats:
        planes = np.empty_like(block.channels)
        for plane, (f, amplitudes) in enumerate(zip(block.channels, self.amplitudes, strict=True)):
            u = f
            outer = inner = 0
            for leg in self._legs(amplitudes):
                with np.errstate(over="ignore", invalid="ignore"), fft.set_workers(threads):
                    u, record = self._solve(leg, amplitudes, f, u, block)
                if not math.isfinite(sum(record.norms)):
                    raise ImageError("the solver overflowed; its parameters are too extreme")
                outer += record.outer_iterations
                inner += record.inner_iterations
            planes[plane] = u
            total = record._replace(outer_iterations=outer, inner_iterations=inner)
            block.log.solves.append((plane, total))
            if not record.converged:
                block.log.warnings.append(_NOT_CONVERGED)
        return planes

    def floor(self, block: Block) -> float | None:
        """Zero, in the block's units. Luma and chroma have none."""
        return -block.units.offset if self.counts and len(block.channels) == 1 else None

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters of the first plane's last leg, as fields of a `Solution`."""
        leg = self._legs(self.amplitudes[0])[-1]
        penalty = leg.penalty.first if isinstance(leg.penalty, Curved) else leg.penalty
        curvature = leg.penalty.curvature if isinstance(leg.penalty, Curved) else None
        a = penalty.a if isinstance(penalty, TL1) else None
        method = "tv" if a is None else "tl1"
        return {
            "method": method,
            "backend": kernels.name(kernels.serve(self.settings)),
            "a": a,
            "mu": leg.mu,
            "curvature": curvature,
        }

    def _legs(self, amplitudes: Amplitudes) -> list[Leg]:
        settings = self.settings
        course = flat if self.is_flat else shaded
        *first, last = course(settings, amplitudes)
        last = last._replace(
            mu=settings.mu or last.mu,
            tolerance=last.tolerance if settings.tol_outer is None else settings.tol_outer,
        )
        cap = settings.max_outer or _MAX_OUTER
        legs = [leg._replace(steps=min(cap, _PREPARING_STEPS)) for leg in first]
        legs.append(last._replace(steps=cap))
        if self.is_trial:
            legs = [
                each._replace(steps=_TRIAL_STEPS, tolerance=_TRIAL_TOLERANCE) for each in legs[:2]
            ]
        return [leg._replace(mu=leg.mu / settings.strength) for leg in legs]

    def _solve(
        self, leg: Leg, amplitudes: Amplitudes, f: Floats, start: Floats, block: Block
    ) -> tuple[Floats, Convergence]:
        operator = block.operator
        assert operator
        boundary: Boundary = "periodic" if operator.blur else "reflect"
        weights = _axis_weights(self.spacing, f.ndim)
        model = Model(leg.penalty, leg.mu, boundary, weights, operator, self.floor(block))
        rho = leg.penalty.modulus
        beta = max(_STIFFNESS * leg.slope / amplitudes.detail, (3 if operator.blur else 6) * rho)
        scheme = Scheme(
            eta=1.1 * rho,
            beta=beta,
            beta_data=_DATA_SHARE * leg.mu if operator.blur else min(leg.mu, 8 * beta),
            negligible=_NEGLIGIBLE * leg.tolerance * amplitudes.detail,
            tol_outer=leg.tolerance,
            tol_inner=0,
            min_outer=0 if self.is_trial else _MIN_OUTER,
            max_outer=leg.steps,
            max_inner=1,
            relaxation=1.7,
        )
        return minimise(f, model, scheme, native=kernels.serve(self.settings), start=start)
