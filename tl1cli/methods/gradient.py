"""TL1 and its rivals, applied to a whole image."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from tl1cli.core import kernels
from tl1cli.core.admm import Convergence, StopTest
from tl1cli.core.penalties import Floats
from tl1cli.core.problem import Norms
from tl1cli.core.solver import Solver
from tl1cli.errors import ImageError
from tl1cli.methods import tiles
from tl1cli.methods.assignment import Assignment
from tl1cli.methods.gradient_parameters import complete, guess, search
from tl1cli.methods.mosaic import mosaic
from tl1cli.methods.risk import FEWEST_PIXELS, RiskEstimate
from tl1cli.methods.solution import Solution
from tl1cli.noise.noise_level import Noise
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings

_HALO = 24
# Chroma has less detail than luma, so a given mu smooths it this much harder.
_CHROMA_SMOOTHING = 1.85
# The pilot's pieces are not the whole image, so the whole may miss the tolerance by this factor.
_PILOT_SLACK = 1.5
_CAMERA_KNEE, _CAMERA_SMOOTHING = 100, (1.4, 2.0, 2.0)  # per plane


def denoise(work: Assignment) -> Solution:
    return solve_with(work, plan(work))


def plan(work: Assignment) -> list[Settings | None]:
    """Each plane's complete settings, before --strength; None where there is nothing to do."""
    settings = work.settings
    chroma = replace(settings, mu=settings.mu and settings.mu / _CHROMA_SMOOTHING)
    given = [settings, chroma, chroma][: work.planes.count]
    return list(given) if settings.is_complete else _choose(work.sample, work.noise, given)


def _choose(sample: Sample, noise: Noise, given: list[Settings]) -> list[Settings | None]:
    """Completes each plane's settings; None for a plane with no noise to remove."""
    trial = cache(lambda: mosaic(sample, side=40, pieces=32))

    def choose(plane: int, sigma: float) -> Settings | None:
        if not sigma:
            mu = given[plane].mu  # asks for smoothing all the same, and sets its own scale
            return guess(given[plane], 1 / mu, 1) if mu else None
        if noise.kind == "camera":  # the risk estimate holds for white noise only
            return complete(given[plane], sigma, _CAMERA_KNEE, _CAMERA_SMOOTHING[plane])
        if trial().counted.sum() < FEWEST_PIXELS:
            return guess(given[plane], sigma)
        return search(RiskEstimate(trial(), plane, sigma), sigma, given[plane])

    return [choose(plane, sigma) for plane, sigma in enumerate(noise.levels)]


def solve_with(work: Assignment, chosen: list[Settings | None]) -> Solution:
    strength = work.settings.strength
    used = {
        plane: replace(settings, mu=settings.mu / strength)
        for plane, settings in enumerate(chosen)
        if settings and settings.mu
    }
    if not used:
        return work.leave_unchanged()
    solvers = {plane: Solver.of(settings) for plane, settings in used.items()}
    records = _solve(work, solvers)

    first = min(used)
    settings, solver = used[first], solvers[first]
    noise = None if work.settings.is_complete else work.noise
    return Solution(
        image=work.target,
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


def _solve(work: Assignment, solvers: dict[int, Solver]) -> dict[int, Convergence]:
    shape = work.planes.shape
    layout = tiles.split(shape, halo=_HALO, alignment=2)  # 2 keeps the red-black pattern
    wraps_around = any(solver.model.boundary == "periodic" for solver in solvers.values())
    if wraps_around or len(layout) == 1:
        return _run(work, tiles.whole(shape), solvers)[0]
    if work.history:  # the objective belongs to the image as a whole
        layout = tiles.whole(shape)

    # Tiles that stopped at different steps would show seams, so a pilot sets the count for all.
    pilot = mosaic(work.sample, side=64, pieces=25).planes
    steps = {
        plane: solver(pilot[plane].astype(work.planes.dtype)).record.outer_iterations
        for plane, solver in solvers.items()
    }
    while True:
        fixed = {plane: solver.for_exactly(steps[plane]) for plane, solver in solvers.items()}
        by_tile = _run(work, layout, fixed)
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
    work: Assignment, layout: list[tiles.Tile], solvers: dict[int, Solver]
) -> list[dict[int, Convergence]]:
    def solve(planes: Floats) -> tuple[Floats, dict[int, Convergence]]:
        records = {}
        for plane, solver in solvers.items():
            with np.errstate(over="ignore", invalid="ignore"):
                solved = solver(planes[plane], history=work.history)
            if not math.isfinite(sum(solved.record.norms)):
                raise ImageError("the solver overflowed; its parameters are too extreme")
            planes[plane], records[plane] = solved
        return planes, records

    return work.process(layout, solve)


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
