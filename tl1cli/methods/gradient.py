"""TL1 and its rivals, applied to a whole image."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from tl1cli.core.admm import Convergence, StopTest
from tl1cli.core.differences import PLANE, Weights
from tl1cli.core.penalties import Floats
from tl1cli.core.problem import Norms
from tl1cli.core.solver import Solver
from tl1cli.errors import ImageError
from tl1cli.methods import tiles
from tl1cli.methods.assignment import Assignment
from tl1cli.methods.gradient_parameters import complete, guess, search, trial_solver
from tl1cli.methods.mosaic import mosaic
from tl1cli.methods.recipe import Recipe, weights_of
from tl1cli.methods.risk import FEWEST_PIXELS, RiskEstimate
from tl1cli.methods.solution import Solution, from_channel, merged
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings

_HALO = 24
# Chroma has less detail than luma, so a given mu smooths it this much harder.
_CHROMA_SMOOTHING = 1.85
# The pilot's pieces are not the whole image, so the whole may miss the tolerance by this factor.
_PILOT_SLACK = 1.5
_CAMERA_SIZE = 0.55  # a pixel's noise, as a share of the level at middle frequencies
_CAMERA_KNEE, _CAMERA_SMOOTHING = 100, (1.4, 2.0, 2.0)  # per plane


PerPlane = tuple[Settings | None, ...]


def as_given(settings: Settings, count: int) -> tuple[Settings, ...]:
    chroma = replace(settings, mu=settings.mu and settings.mu / _CHROMA_SMOOTHING)
    return (settings, chroma, chroma)[:count]


def plan(
    sample: Sample, noise: NoiseModel, settings: Settings, weights: Weights = PLANE
) -> PerPlane:
    """Completes each plane's settings; None for a plane with no noise to remove."""
    trial = cache(lambda: mosaic(sample, side=32, pieces=32, noise=noise))

    def choose(plane: int, given: Settings, sigma: float) -> Settings | None:
        if given.is_complete:
            return given
        if not sigma:  # a given mu asks for smoothing all the same, and sets its own scale
            return guess(given, 1 / given.mu, 1) if given.mu else None
        if noise.spectrum is not None:  # the risk estimate holds for white noise only
            return complete(given, _CAMERA_SIZE * sigma, _CAMERA_KNEE, _CAMERA_SMOOTHING[plane])
        if trial().counted.sum() < FEWEST_PIXELS:
            return guess(given, sigma)
        return search(RiskEstimate(trial(), plane, sigma), sigma, given, weights)

    each = zip(as_given(settings, len(noise.levels)), noise.levels, strict=True)
    return tuple(choose(plane, *pair) for plane, pair in enumerate(each))


def strengthened(planes: PerPlane, strength: float) -> PerPlane:
    return tuple(
        replace(s, mu=s.mu / strength) if s and s.mu and strength else None for s in planes
    )


def in_step(planes: PerPlane, weights: Weights = PLANE) -> Callable[[Floats], Floats]:
    """A denoiser for trials, which repeats the step counts of its first call so as to be smooth."""
    solvers = {
        plane: trial_solver(settings, weights) for plane, settings in enumerate(planes) if settings
    }

    def denoise_planes(noisy: Floats) -> Floats:
        result = noisy.copy()
        for plane, solver in solvers.items():
            result[plane], record = solver(noisy[plane])
            solvers[plane] = solver.for_exactly(record.outer_iterations)
        return result

    return denoise_planes


def denoise(work: Assignment) -> Solution:
    used = _in_use(work.recipe)
    if not used:
        return work.leave_unchanged()
    solvers = _solvers(work.recipe)
    records = _solve(work, solvers)

    def solution(plane: int) -> Solution:
        solver, record = solvers[plane], records[plane]
        return work.solution(
            native=solver.native,
            **used[plane].model,
            eta=solver.scheme.eta,
            beta=solver.scheme.beta,
            outer_iterations=record.outer_iterations,
            inner_iterations=record.inner_iterations,
            converged=record.converged,
            history=from_channel(plane, record.history),
            warnings=tuple(_warnings(solver, record)),
        )

    return merged([solution(plane) for plane in used])


def pilot_steps(sample: Sample, recipe: Recipe, dtype: DTypeLike = np.float32) -> tuple[int, ...]:
    """Tiles that stopped at different steps would show seams, so a pilot sets the count for all."""
    pilot = mosaic(sample, side=64, pieces=25, noise=recipe.noise).planes.astype(dtype)
    solvers = _solvers(recipe)
    return tuple(
        solvers[plane](noisy).record.outer_iterations if plane in solvers else 0
        for plane, noisy in enumerate(pilot)
    )


def _in_use(recipe: Recipe) -> dict[int, Settings]:
    """The settings of the planes that have something to remove, with --strength applied."""
    chosen = strengthened(recipe.planes, recipe.settings.strength)
    return {plane: settings for plane, settings in enumerate(chosen) if settings}


def _solvers(recipe: Recipe) -> dict[int, Solver]:
    weights = weights_of(recipe.link)
    return {plane: Solver.of(each, weights) for plane, each in _in_use(recipe).items()}


def _solve(work: Assignment, solvers: dict[int, Solver]) -> dict[int, Convergence]:
    shape = work.planes.shape
    layout = tiles.split(shape, halo=_HALO, alignment=2)  # 2 keeps the red-black pattern
    wraps_around = any(solver.model.boundary == "periodic" for solver in solvers.values())
    if not work.recipe.steps and (wraps_around or len(layout) == 1):
        return _run(work, tiles.whole(shape), solvers)[0]
    if work.history:  # the objective belongs to the image as a whole
        layout = tiles.whole(shape)

    steps = list(work.recipe.steps or pilot_steps(work.sample(), work.recipe, work.planes.dtype))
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
        steps = [more_steps.get(plane, count) for plane, count in enumerate(steps)]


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
