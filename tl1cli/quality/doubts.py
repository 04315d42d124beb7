"""Whether a result is doubtful, and which flag to try. benchmarks/doubts.py checks the limits."""

import math
from dataclasses import replace
from itertools import product

from tl1cli.engine import Image, Plan
from tl1cli.engine.destriping import StripedPage
from tl1cli.engine.parts import Part
from tl1cli.engine.sampler import Window, blocks_of
from tl1cli.engine.view import View
from tl1cli.methods.gradient import Gradient
from tl1cli.methods.solution import Solution
from tl1cli.noise.features import CELL
from tl1cli.noise.measure import measure_noise
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.sample import Sample
from tl1cli.quality.evidence import gather, keeps_grain
from tl1cli.quality.flux import loses_flux
from tl1cli.settings import Settings
from tl1cli.stages.repeats import Repeats
from tl1cli.stages.stripe_glance import plain_stripes

STRUCTURE = "structure"
NOISE_LEFT = "noise-left"
FLUX = "flux"
AUTO = "--method auto"

_WINDOWS = 4  # along each axis; this bounds the cost
_WINDOW_SIDE = 64
# The best result for a textured photograph keeps much of its white noise, so that limit is lower.
_LEAST_CALMING = 0.7
_LEAST_CALMING_OF_WHITE = 0.5
_MOST_SPECKS = 6e-4
# Above 1, in units of 1 / sqrt(blocks): three standard errors, and room for a wrong noise level.
_DETAIL_MARGIN = 3
_SHADING_MARGIN = 4
_NATURAL_KNEE = 8  # in noise levels; beyond it TL1 has found no piecewise-constant image


def judged(solution: Solution, page: Image, result: Image, plan: Plan) -> Solution:
    """The solution with any doubts about one of its pages, in the first group of channels."""
    settings = plan.settings
    part = plan.parts[0]
    page = plan.view.of(page)
    result = View(is_mosaic=plan.view.is_mosaic).of(result)
    if settings.strength and not settings.destripe and (way := plain_stripes(StripedPage(page))):
        warning = f"has stripes, which are left in; --destripe {way} removes them"
        solution = replace(solution, warnings=(*solution.warnings, warning))
    if not part.solver or min(page.extent[1:]) < CELL:
        return solution
    before, after = _same_windows(page, result, part, settings)
    if not before.spread:  # a blank page shows nothing to judge by
        return solution
    if not settings.keep_flux and loses_flux(before.planes[0], after.planes[0]):
        return replace(solution, doubts=FLUX, suggestion="--keep-flux")
    # What was given is held against a measurement, and a series' model is not that of one page.
    noise = part.noise
    if not noise or settings.sigma is not None or plan.grouping.is_series:
        noise = measure_noise(before, settings.noise)
    # A series tells noise from fine texture, which one page cannot.
    is_measured_series = plan.grouping.is_series and settings.sigma is None
    if is_measured_series and noise.sigma:
        noise = noise.scaled_to(max(noise.sigma, part.record.sigma or 0))
    doubt = _doubt(before, after, noise, is_joined=plan.grouping.joins_pages)
    doubt = None if is_measured_series and doubt == NOISE_LEFT else doubt
    doubt = doubt or (NOISE_LEFT if keeps_grain(before, after) else None)
    if doubt and not (doubt == NOISE_LEFT and settings.keep_flux):  # that leaves noise at stars
        return replace(solution, doubts=doubt, suggestion=advice(doubt, settings))
    return replace(solution, suggestion=AUTO) if auto_would_help(plan) else solution


def advice(doubt: str, settings: Settings) -> str | None:
    """Bisects the strength, and then stops, so that following it never leads in a circle.

    From far off it goes to 1, from there to 2 or 0.5, and from those halfway back.
    """
    strength = settings.strength
    factor = 2 if doubt == NOISE_LEFT else 1 / 2
    if strength == 1:
        return f"--strength {factor:g}"
    if (1 - strength) * (factor - 1) > 0 and not 1 / 2 < strength < 2:
        return f"--strength {math.sqrt(strength) if strength * factor == 1 else 1:.2g}"
    return AUTO if _is_default(settings) else None


def _is_default(settings: Settings) -> bool:
    return settings.method == "tl1" and not (settings.a or settings.mu or settings.paper)


def auto_would_help(plan: Plan) -> bool:
    """On natural images, where TL1 is total variation, tl1-patch is ahead."""
    choice = plan.parts[0].choice
    if plan.grouping.joins_pages or not (choice and _is_default(plan.settings)):
        return False
    return isinstance(choice.method, Gradient) and _NATURAL_KNEE < choice.method.knee < math.inf


def _doubt(before: Sample, after: Sample, noise: NoiseModel, *, is_joined: bool) -> str | None:
    if (found := gather(before, after, noise)) is None:
        return None
    error = 1 / math.sqrt(found.cell_count)
    if found.detail_removed > 1 + _DETAIL_MARGIN * error:
        return STRUCTURE
    # The floor of Rician noise is put back too roughly for the shading to count. And even the best
    # result for a volume flattens a thin sheet that happens to lie in the page.
    shading_counts = noise.kind != "rician" and not is_joined
    if shading_counts and found.shading_removed > 1 + _SHADING_MARGIN * error:
        return STRUCTURE
    is_white = noise.kind in ("white", "rician") and not found.is_correlated
    least = _LEAST_CALMING_OF_WHITE if is_white else _LEAST_CALMING
    if found.calming < least or found.specks > _MOST_SPECKS:
        return NOISE_LEFT
    return None


def _same_windows(
    page: Image, result: Image, part: Part, settings: Settings
) -> tuple[Sample, Sample]:
    """Samples of the page and of its result. The page's has lost its specks, as for the method."""
    given = []
    solved = []
    for rows, columns in product(*map(_bands, page.extent[1:])):
        box = (slice(0, 1), rows, columns)
        given.append(window := Window.read(page, box))
        solved.append(
            window._replace(pixels=window.pixels._replace(values=result.read(box).values))
        )
    blocks = blocks_of([*given, *solved], part.channels, settings)
    before = blocks[: len(given)]
    after = blocks[len(given) :]
    for stage in part.corrections:
        if isinstance(stage, Repeats):
            pairs = zip(before, after, strict=True)
            after = [replace(new, channels=stage.reduced(new.channels, old)) for old, new in pairs]
        before = [stage.forward(block) for block in before]
    if page.is_complex:  # the real part will do
        before, after = ([block.plane(0) for block in each] for each in (before, after))
    return Sample.of(before), Sample.of(after)


def _bands(length: int) -> list[slice]:
    """Evenly spread, and each a whole number of blocks wide."""
    count = min(max(length // _WINDOW_SIDE, 1), _WINDOWS)
    side = min(length, _WINDOWS * _WINDOW_SIDE) // count // CELL * CELL
    centres = ((2 * band + 1) * length // (2 * count) for band in range(count))
    return [slice(centre - side // 2, centre + side // 2) for centre in centres]
