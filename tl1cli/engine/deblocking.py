"""The two runs of --deblock on a JPEG page.

The first decodes the page anew from its coefficients (methods/deblocking.py). The second is the
usual denoising, which removes from that result whatever real noise the picture had.
"""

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
from tl1cli.pixels.coefficients import JpegCoding, NoCoefficients
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.regions import Region
from tl1cli.pixels.stored import Pixels
from tl1cli.settings import Settings

# The sample on which the recipes are chosen. Set by judgement: it must show the kind of picture,
# and cost little beside the deblocking.
_WINDOW_SHAPE = (1, 128, 128)  # (z, y, x), in pixels
_MAX_WINDOWS = 12


def run_deblocked(
    page: Image,
    coding: JpegCoding,
    settings: Settings,
    plan_denoising: Callable[[], Plan],
    executor: Executor,
) -> Run:
    """Deblocks a page, and then denoises the result. Without coefficients, it is only denoised.

    `plan_denoising` plans on the standard decoding, where the noise still has its known form.
    """
    with thread_pool(executor.threads) as pool:  # the two plans do not depend on each other
        planned_deblocking = pool.submit(_plan_deblocking, page, coding, settings)
        denoising_plan = pool.submit(plan_denoising).result()
    try:
        deblocking_plan, deblocker = planned_deblocking.result()
    except NoCoefficients as error:
        solution = run(page, denoising_plan, executor)
        warnings = (*solution.warnings, f"not deblocked: {error}")
        return Run(replace(solution, warnings=warnings), page, denoising_plan)

    # In a photograph, faint noise cannot be told from the errors of the compression.
    if (
        _is_blind(denoising_plan, page, settings)
        and deblocker.recipes == PHOTOGRAPH
        and not _noise_outweighs_compression(denoising_plan, coding)
    ):
        idle_parts = tuple(_without_denoising(part) for part in denoising_plan.parts)
        denoising_plan = replace(denoising_plan, parts=idle_parts)

    deblocked = run(page, deblocking_plan, executor.share(done=0, size=1, total=2))
    deblocked_page = _page_with_result(page, deblocked, untouched=denoising_plan.view.copied)
    denoised = run(deblocked_page, denoising_plan, executor.share(done=1, size=1, total=2))

    has_removed_noise = denoising_plan.main_part.solver or denoised.regions
    if has_removed_noise:
        solution = replace(denoised, unchanged=None)
    else:
        solution = _with_record_of_deblocking(denoised, deblocked)
    return Run(solution, deblocked_page, denoising_plan)


def _plan_deblocking(page: Image, coding: JpegCoding, settings: Settings) -> tuple[Plan, Deblocker]:
    """The plan of the first run, and its solver, whose recipes are chosen on a sample of the page.

    Raises NoCoefficients if the file's coefficients cannot be used.
    """
    coefficients = coding.read()
    all_channels = slice(0, page.shape[-1])
    compression = Compression(coefficients=coefficients, dtype=settings.dtype)
    windows = sampler.without_blanks(sampler.windows(page, _WINDOW_SHAPE, _MAX_WINDOWS))
    sample = [
        compression.forward(block) for block in sampler.blocks_of(windows, all_channels, settings)
    ]
    deblocker = Deblocker.of(coefficients, settings).fitted_to(sample)
    record = replace(blank_record(settings), noise="jpeg", **deblocker.parameters)
    part = Part(all_channels, record, degradation=compression, solver=deblocker)
    return Plan(settings, Grouping.PAGE, (part,), degradation=compression), deblocker


def _is_blind(plan: Plan, page: Image, settings: Settings) -> bool:
    """Whether a denoising plan rests on the page alone, and not on anything that the user gave."""
    follows_fit = plan.main_part.units is not None  # only a fit on many images sets the units
    is_told_of_noise = settings.sigma is not None or settings.noise != "auto"
    has_noise_guide = page.guide is not None  # a second exposure, or a map of sigma
    return not (follows_fit or settings.gives_model or is_told_of_noise or has_noise_guide)


def _noise_outweighs_compression(plan: Plan, coding: JpegCoding) -> bool:
    """Whether the measured noise is more than the blocks of a clean photograph can pass for.

    In grey levels, that limit is the square root of the mean quantisation step: 12 at quality 20,
    and 4 at quality 85. Few of BSD68's photographs reach it, and real noise below it costs them
    little.
    """
    noise = plan.main_part.noise
    if noise is None:
        return False
    data_range = plan.settings.data_range
    grey_levels = WHITE if data_range is None else data_range  # what 1 stands for in `sigma`
    return bool(noise.sigma * grey_levels > math.sqrt(coding.mean_step))


def _without_denoising(part: Part) -> Part:
    """A part of a plan, changed so that it denoises nothing and reports that it found no noise."""
    record = replace(part.record, sigma=0.0, unchanged=NO_NOISE)
    return replace(part, record=record, stages=(), solver=None, limits=None)


def _page_with_result(page: Image, deblocked: Solution, untouched: tuple[int, ...]) -> Image:
    """The page with the deblocked values in place of its own, as the input of the second run.

    The `untouched` channels are those that --channels leaves out. Their own values are written
    back into the solution's image.
    """
    values = deblocked.image
    values[..., untouched] = page.read().values[..., untouched]

    def read(box: Region) -> Pixels:
        return page.read(box)._replace(values=values[box])

    return replace(page, full_scale=WHITE).held(read)  # floats would have a full scale of 1


def _with_record_of_deblocking(denoised: Solution, deblocked: Solution) -> Solution:
    """The solution to report if the second run found no noise to remove.

    The method and its parameters are those of the deblocking, which say more. The final pixels,
    and what was found out about the picture, come from the second run.
    """
    return replace(
        deblocked,
        image=denoised.image,
        sigma=denoised.sigma,
        # A page that is too small for its noise to be measured has still been deblocked.
        warnings=tuple(each for each in denoised.warnings if TOO_SMALL not in each),
        impulses=denoised.impulses,
        stripes=denoised.stripes,
        suggestion=denoised.suggestion,
        doubts=denoised.doubts,
    )
