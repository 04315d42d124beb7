"""TL1 and its rivals, applied to a whole image."""

import math
from dataclasses import replace

import numpy as np

from tl1cli.auto.gradient_parameters import choose_parameters
from tl1cli.auto.mosaic import mosaic
from tl1cli.core import kernels
from tl1cli.core.admm import Convergence, StopTest
from tl1cli.core.penalties import Floats
from tl1cli.core.problem import Norms
from tl1cli.core.solver import Solver
from tl1cli.errors import ImageError
from tl1cli.methods import tiles
from tl1cli.methods.job import Job
from tl1cli.settings import Settings
from tl1cli.solution import Solution

_HALO = 24
# Chroma has less detail than luma, so a given mu smooths it this much harder.
_CHROMA_SMOOTHING = 1.85
# The pilot's pieces are not the whole image, so the whole may miss the tolerance by this factor.
_PILOT_SLACK = 1.5


def denoise(job: Job) -> Solution:
    return solve_with(job, plan(job))


def plan(job: Job) -> list[Settings | None]:
    """Each plane's complete settings, before --strength; None where there is nothing to do."""
    settings = job.settings
    chroma = replace(settings, mu=settings.mu and settings.mu / _CHROMA_SMOOTHING)
    given = [settings, chroma, chroma][: job.planes.count]
    return list(given) if settings.is_complete else choose_parameters(job.sample, job.noise, given)


def solve_with(job: Job, chosen: list[Settings | None]) -> Solution:
    strength = job.settings.strength
    used = {
        plane: replace(settings, mu=settings.mu / strength)
        for plane, settings in enumerate(chosen)
        if settings and settings.mu
    }
    if not used:
        return job.leave_unchanged()
    solvers = {plane: Solver.of(settings) for plane, settings in used.items()}
    records = _solve(job, solvers)

    first = min(used)
    settings, solver = used[first], solvers[first]
    noise = None if job.settings.is_complete else job.noise
    return Solution(
        image=job.target,
        method=settings.method,
        backend=kernels.name(solver.native),
        noise=noise.kind if noise else None,
        sigma=noise.sigma if noise else settings.sigma,
        **settings.model,
        eta=solver.scheme.eta,
        beta=solver.scheme.beta,
        outer_iterations=max(record.outer_iterations for record in records.values()),
        inner_iterations=max(record.inner_iterations for record in records.values()),
        converged=all(record.converged for record in records.values()),
        history=tuple(
            replace(step, channel=plane)
            for plane, record in records.items()
            for step in record.history
        ),
        warnings=tuple(
            warning for plane in solvers for warning in _warnings(solvers[plane], records[plane])
        ),
    )


def _solve(job: Job, solvers: dict[int, Solver]) -> dict[int, Convergence]:
    size = job.planes.height, job.planes.width
    layout = tiles.split(*size, halo=_HALO, alignment=2)  # 2 keeps the red-black pattern
    wraps_around = any(solver.model.boundary == "periodic" for solver in solvers.values())
    if wraps_around or len(layout) == 1:
        return _run(job, tiles.whole(*size), solvers)[0]
    if job.history:  # the objective belongs to the image as a whole
        layout = tiles.whole(*size)

    # Tiles that stopped at different steps would show seams, so a pilot sets the count for all.
    pilot = mosaic(job.sample, side=64, pieces=25).planes
    steps = {
        plane: solver(pilot[plane].astype(job.planes.dtype)).record.outer_iterations
        for plane, solver in solvers.items()
    }
    while True:
        fixed = {plane: solver.for_exactly(steps[plane]) for plane, solver in solvers.items()}
        by_tile = _run(job, layout, fixed)
        records = {
            plane: _pooled([tile[plane] for tile in by_tile], solver)
            for plane, solver in solvers.items()
        }
        more_steps = {
            plane: min(2 * steps[plane], solver.scheme.max_outer)
            for plane, solver in solvers.items()
            if not records[plane].converged and steps[plane] < solver.scheme.max_outer
        }
        if not more_steps:
            return records
        steps |= more_steps


def _run(
    job: Job, layout: list[tiles.Tile], solvers: dict[int, Solver]
) -> list[dict[int, Convergence]]:
    def solve(planes: Floats) -> tuple[Floats, dict[int, Convergence]]:
        records = {}
        for plane, solver in solvers.items():
            with np.errstate(over="ignore", invalid="ignore"):
                outcome = solver(planes[plane], history=job.history)
            if not math.isfinite(sum(outcome.record.norms)):
                raise ImageError("the solver overflowed; its parameters are too extreme")
            planes[plane], records[plane] = outcome
        return planes, records

    return job.process(layout, solve)


def _pooled(records: list[Convergence], solver: Solver) -> Convergence:
    """The tiles' records as one, with the stop test applied to all of them together."""
    norms = Norms(*np.linalg.norm([record.norms for record in records], axis=0).tolist())
    rounding = math.hypot(*(record.rounding for record in records))
    inner = max(record.inner_iterations for record in records)
    passes = StopTest(rounding).passes(norms, _PILOT_SLACK * solver.scheme.tol_outer)
    return records[0]._replace(
        inner_iterations=inner, converged=passes and inner > 1, norms=norms, rounding=rounding
    )


def _warnings(solver: Solver, record: Convergence) -> list[str]:
    scheme, rho = solver.scheme, solver.model.penalty.modulus
    warnings = []
    if scheme.eta <= rho and 0 < rho < math.inf:
        warnings.append(
            f"eta = {scheme.eta:.4g} is not above rho = {rho:.4g}, "
            "so convergence is no longer guaranteed"
        )
    if not record.converged:
        warnings.append(
            f"not converged at the cap of {scheme.max_outer} outer iterations; "
            "raise --max-outer or --tol-outer"
        )
    return warnings
