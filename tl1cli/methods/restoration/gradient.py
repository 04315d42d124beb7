"""tl1 and tv with an operator: a few solves in a row, each starting where the last one ended.

Every constant is in units of a plane's `Levels`, so the image's scale is no matter.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tl1cli.core import kernels
from tl1cli.core.admm import Convergence, minimise
from tl1cli.core.operators import Operator
from tl1cli.core.penalties import L1, TL1, Curved, Floats, Penalty
from tl1cli.core.problem import Model, Scheme
from tl1cli.errors import ImageError
from tl1cli.methods.restoration.degradations import Observation
from tl1cli.methods.restoration.detail import Levels
from tl1cli.settings import Boundary, Settings

_SHADED_KNEE, _SHADED_FIDELITY, _CURVATURE = 20, 0.87, 0.25
_FLAT_TV_FIDELITY = 0.4
# Each (knee, the cost of an edge in noise variances). Closing the knee by steps avoids the poor
# local minima of a direct solve.
_FLAT_DESCENT = ((2, 10.0), (0.6, 8.0), (0.25, 6.0))
_PREPARING_STEPS, _HASTY_STEPS = 96, 24
# Tolerances. A shaded picture is at its best well before the limit; flat regions keep gaining.
_SHADED_TOLERANCE, _HASTY_TOLERANCE, _FLAT_TOLERANCE = 0.08, 0.05, 0.004
_MIN_OUTER, _MAX_OUTER = 16, 1000
# Steps are measured against |u - f|, or this share of the detail if the first guess was closer.
_NEGLIGIBLE = 0.1
_STIFFNESS = 2.0  # beta, in slopes of the penalty per unit of detail
_DATA_SHARE = 0.06  # of mu: more leaves the margin behind


class Stage(NamedTuple):
    penalty: Penalty
    mu: float
    tolerance: float
    slope: float = 1.0
    steps: int = _MAX_OUTER
    """At most. A stage that only prepares the next need not converge."""


def shaded(settings: Settings, levels: Levels) -> list[Stage]:
    """For photographs and micrographs. tl1 adds second differences, which keep slopes smooth."""
    mu = _SHADED_FIDELITY * levels.detail / levels.noise**2 / math.sqrt(levels.resolved)
    if settings.method == "tv":
        return [Stage(L1(), 0.6 * mu, _SHADED_TOLERANCE)]
    penalty = TL1(settings.a or _SHADED_KNEE * levels.detail)
    slope = penalty.slope
    return [Stage(Curved(penalty, _CURVATURE * slope), mu * slope, _SHADED_TOLERANCE, slope)]


def flat(settings: Settings, levels: Levels) -> list[Stage]:
    """For pictures made of flat regions: TV, and from there the paper's penalty alone."""
    variance = levels.noise**2
    tv = Stage(L1(), _FLAT_TV_FIDELITY * levels.detail / variance, _FLAT_TOLERANCE)
    if settings.method == "tv":
        return [tv]
    descent = [(knee * levels.detail, cost) for knee, cost in _FLAT_DESCENT]
    if a := settings.a:
        last_cost = max(descent[-1][1], a / tv.mu / variance)  # a far knee is TV again
        descent = [*((knee, cost) for knee, cost in descent if knee > a), (a, last_cost)]
    return [tv] + [
        Stage(TL1(a), (a + 1) / (cost * variance), _FLAT_TOLERANCE, TL1(a).slope)
        for a, cost in descent
    ]


def axis_weights(settings: Settings, axes: int) -> tuple[float, ...]:
    """Pages that lie far apart say less about each other."""
    sizes = settings.spacing if axes == 3 and settings.spacing else (1.0,) * axes
    return tuple(min(sizes) / size for size in sizes)


@dataclass(frozen=True)
class GradientMethod:
    recipe: Callable[[Settings, Levels], list[Stage]]
    settings: Settings
    levels: list[Levels]
    floor: float | None
    hasty: bool = False
    """Stop once the result has its character, as for a rehearsal or a pilot."""

    def __call__(self, observation: Observation) -> tuple[Floats, list[Convergence]]:
        planes, records = np.empty_like(observation.f), []
        for plane, (f, levels) in enumerate(zip(observation.f, self.levels, strict=True)):
            u, outer, inner = f, 0, 0
            for stage in self._stages(levels):
                with np.errstate(over="ignore", invalid="ignore"):
                    u, record = self._solve(stage, levels, f, u, observation.operator)
                if not math.isfinite(sum(record.norms)):
                    raise ImageError("the solver overflowed; its parameters are too extreme")
                outer, inner = outer + record.outer_iterations, inner + record.inner_iterations
            planes[plane] = u
            records.append(record._replace(outer_iterations=outer, inner_iterations=inner))
        return planes, records

    @property
    def parameters(self) -> dict[str, Any]:
        """Of the first plane's last stage, as fields of a `Solution`."""
        stage = self._stages(self.levels[0])[-1]
        penalty, curvature = stage.penalty, None
        if isinstance(penalty, Curved):
            curvature, penalty = penalty.curvature, penalty.first
        a = penalty.a if isinstance(penalty, TL1) else None
        method = "tv" if a is None else "tl1"
        return {
            "method": method,
            "backend": kernels.name(kernels.serve(self.settings)),
            "a": a,
            "mu": stage.mu,
            "curvature": curvature,
        }

    def _stages(self, levels: Levels) -> list[Stage]:
        settings = self.settings
        *first, last = self.recipe(settings, levels)
        last = last._replace(
            mu=settings.mu or last.mu,
            tolerance=last.tolerance if settings.tol_outer is None else settings.tol_outer,
        )
        cap = settings.max_outer or _MAX_OUTER
        stages = [stage._replace(steps=min(cap, _PREPARING_STEPS)) for stage in first]
        stages.append(last._replace(steps=cap))
        if self.hasty:
            stages = [
                each._replace(steps=_HASTY_STEPS, tolerance=_HASTY_TOLERANCE) for each in stages[:2]
            ]
        return [stage._replace(mu=stage.mu / settings.strength) for stage in stages]

    def _solve(
        self, stage: Stage, levels: Levels, f: Floats, start: Floats, operator: Operator
    ) -> tuple[Floats, Convergence]:
        boundary: Boundary = "periodic" if operator.blur else "reflect"
        model = Model(
            stage.penalty,
            stage.mu,
            boundary,
            axis_weights(self.settings, f.ndim),
            operator,
            self.floor,
        )
        rho = stage.penalty.modulus
        beta = max(_STIFFNESS * stage.slope / levels.detail, (3 if operator.blur else 6) * rho)
        scheme = Scheme(
            eta=1.1 * rho,
            beta=beta,
            beta_data=_DATA_SHARE * stage.mu if operator.blur else min(stage.mu, 8 * beta),
            negligible=_NEGLIGIBLE * stage.tolerance * levels.detail,
            tol_outer=stage.tolerance,
            tol_inner=0,
            min_outer=0 if self.hasty else _MIN_OUTER,
            max_outer=stage.steps,
            max_inner=1,
            relaxation=1.7,
        )
        return minimise(f, model, scheme, native=kernels.serve(self.settings), start=start)
