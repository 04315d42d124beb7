"""The steps of --deblock and --flatten, which need to know more of a page than its pixels."""

from collections.abc import Callable
from dataclasses import replace

from tl1cli import engine
from tl1cli.engine import Executor, Image, Plan
from tl1cli.engine.runner import Run
from tl1cli.formats import Page
from tl1cli.methods.solution import Solution
from tl1cli.settings import DEBLOCK, Settings
from tl1cli.tasks.sources import image_of_page

# A mean step, which libjpeg passes below quality 20. Strokes are then ragged even after deblocking,
# and Tesseract reads them better when they are smoothed.
_BREAKS_LETTERS = 150


def run_page(
    page: Page,
    image: Image,
    settings: Settings,
    planned: Callable[[], Plan],
    executor: Executor,
) -> Run:
    """Solves a page by itself. A JPEG is first deblocked, or else told that it could be."""
    if page.jpeg and settings.deblock and settings.smooths:
        from tl1cli.engine.deblocking import run_deblocked

        return run_deblocked(image, page.jpeg, settings, planned, executor)
    plan = planned()
    solution = engine.run(image, plan, executor)
    if _has_artefacts(page) and solution.unchanged and settings.smooths:
        solution = replace(solution, suggestion=DEBLOCK)
    return Run(solution, image, plan)


def _has_artefacts(page: Page) -> bool:
    """Whether it has blocks and ringing that --deblock would remove."""
    return bool(page.jpeg and page.jpeg.is_coarse and page.colour != "cmyk")


def evenly_lit(solution: Solution, page: Page, image: Image, settings: Settings) -> Solution:
    """The solution for a page and its image, flattened or else with a warning."""
    if page.colour == "cmyk" or page.is_inset:
        why = "covers only a part of its page" if page.is_inset else "is CMYK"
        warning = f"not flattened: an image that {why}"
        return replace(solution, warnings=(*solution.warnings, warning))
    from tl1cli.engine.flattening import flattened  # it needs SciPy, which loads slowly

    return flattened(solution, _in_brightness(image, page), settings)


def options_for(page: Page) -> list[str]:
    """Those of `tl1 denoise` that would help against its compression or its lighting."""
    from tl1cli.pixels.lighting import Lighting

    if page.colour not in ("grey", "rgb"):
        return []
    image = _in_brightness(image_of_page(page), page)
    lighting = Lighting.of(image.read().at(0), image.zero)
    is_print = bool(lighting and lighting.is_clearly_page)
    options = []
    if _has_artefacts(page):
        options.append(DEBLOCK)
    if page.jpeg and page.jpeg.mean_step > _BREAKS_LETTERS and is_print:
        options += ["--strength", "2"]
    if lighting and is_print and lighting.is_uneven and not page.is_inset:
        options.append("--flatten")
    return options


def _in_brightness(image: Image, page: Page) -> Image:
    """With real values that are 0 at black, where the stored ones count ink."""
    if not page.min_is_white:
        return image
    return replace(image, rescale=(-1, page.scale.black + page.scale.span))
