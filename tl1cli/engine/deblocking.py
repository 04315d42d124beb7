"""Decodes a page anew from its JPEG coefficients, and then removes whatever real noise it has."""

import math
from collections.abc import Callable
from dataclasses import replace

from tl1cli.core.threads import thread_pool
from tl1cli.degradations.compression import WHITE, Compression
from tl1cli.engine import sampler
from tl1cli.engine.image import Image
from tl1cli.engine.parts import Part, blank_record
from tl1cli.engine.planner import Plan
from tl1cli.engine.runner import Executor, Run, run
from tl1cli.methods.deblocking import Deblocker
from tl1cli.methods.deblocking_recipes import PHOTOGRAPH
from tl1cli.methods.solution import Solution
from tl1cli.noise.model import NO_NOISE, TOO_SMALL
from tl1cli.pixels.block import Pixels
from tl1cli.pixels.coefficients import JpegCoding, NoCoefficients
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.regions import Region
from tl1cli.settings import Settings

_WINDOW = (1, 128, 128)
_WINDOWS = 12


def run_deblocked(
    page: Image,
    coding: JpegCoding,
    settings: Settings,
    plan_denoising: Callable[[], Plan],
    executor: Executor,
) -> Run:
    """The denoising is planned on the plain decoding, where the noise still has its known form."""
    with thread_pool(executor.threads) as pool:
        deblocking = pool.submit(_plan, page, coding, settings)
        plan = pool.submit(plan_denoising).result()
    try:
        own_plan, solver = deblocking.result()
    except NoCoefficients as error:
        solution = run(page, plan, executor)
        warnings = (*solution.warnings, f"not deblocked: {error}")
        return Run(replace(solution, warnings=warnings), page, plan)

    is_fitted = plan.main_part.units is not None
    is_told_of_noise = settings.sigma is not None or settings.noise != "auto" or page.guide
    is_blind = not (is_fitted or settings.gives_model or is_told_of_noise)
    if is_blind and solver.picture == PHOTOGRAPH and not _outweighs_compression(plan, coding):
        plan = replace(plan, parts=tuple(map(_without_denoising, plan.parts)))

    first = run(page, own_plan, executor.share(0, 1, 2))
    page = _with_values(page, first, copied=plan.view.copied)
    second = run(page, plan, executor.share(1, 1, 2))
    if plan.main_part.solver or second.regions:
        return Run(replace(second, unchanged=None), page, plan)
    # The record of the deblocking says more than that of a step which found no noise.
    kept = ("image", "sigma", "warnings", "impulses", "stripes", "suggestion", "doubts")
    second = replace(second, warnings=tuple(w for w in second.warnings if TOO_SMALL not in w))
    return Run(replace(first, **{name: getattr(second, name) for name in kept}), page, plan)


def _outweighs_compression(plan: Plan, coding: JpegCoding) -> bool:
    """Whether the noise that was found is more than a clean photograph's blocks can pass for.

    In grey levels, that is the root of the mean step: 12 at quality 20, and 4 at quality 85. Few
    of BSD68's photographs reach it, and real noise below it costs them little.
    """
    noise = plan.main_part.noise
    full_scale = plan.settings.data_range or WHITE
    return bool(noise and noise.sigma * full_scale > math.sqrt(coding.mean_step))


def _plan(page: Image, coding: JpegCoding, settings: Settings) -> tuple[Plan, Deblocker]:
    coefficients = coding.read()
    every = slice(0, page.shape[-1])
    compression = Compression(coefficients=coefficients, dtype=settings.dtype)
    windows = sampler.without_blanks(sampler.windows(page, _WINDOW, _WINDOWS))
    blocks = map(compression.forward, sampler.blocks_of(windows, every, settings))
    solver = Deblocker.of(coefficients, settings).fitted_to(list(blocks))
    record = replace(blank_record(settings), noise="jpeg", **solver.parameters)
    part = Part(every, record, degradation=compression, solver=solver)
    return Plan(settings, Grouping.PAGE, (part,), degradation=compression), solver


def _without_denoising(part: Part) -> Part:
    record = replace(part.record, sigma=0.0, unchanged=NO_NOISE)
    return replace(part, record=record, stages=(), solver=None, limits=None)


def _with_values(page: Image, solution: Solution, copied: tuple[int, ...]) -> Image:
    values = solution.image
    values[..., copied] = page.read().values[..., copied]

    def read(box: Region) -> Pixels:
        return page.read(box)._replace(values=values[box])

    return replace(page, full_scale=WHITE).held(read)  # floats would have a full scale of 1
