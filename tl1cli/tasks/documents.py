"""The steps of --deblock and --flatten, which need to know more of a page than its pixels."""

from dataclasses import replace
from typing import TYPE_CHECKING

from tl1cli import engine
from tl1cli.engine import Executor, Image, Plan
from tl1cli.formats import Page
from tl1cli.methods.solution import Solution
from tl1cli.noise.model import NO_NOISE
from tl1cli.settings import DEBLOCK, Settings
from tl1cli.tasks.sources import image_of_page

if TYPE_CHECKING:
    from tl1cli.engine.experiment.fit import Fit


def run_page(
    image: Image, page: Page, plan: Plan, executor: Executor, fit: "Fit | None"
) -> tuple[Solution, Image, Plan]:
    """The solution for a page that is solved alone, with the image and the plan that led to it."""
    settings = plan.settings
    if page.jpeg and settings.deblock and settings.smooths:
        from tl1cli.engine.deblocking import run_deblocked  # it needs SciPy, which loads slowly

        return run_deblocked(image, page.jpeg, plan, executor, is_fitted=fit is not None)
    solution = engine.run(image, plan, executor)
    if page.jpeg and page.jpeg.is_coarse and solution.unchanged == NO_NOISE:
        solution = replace(solution, suggestion=solution.suggestion or DEBLOCK)
    return solution, image, plan


def evenly_lit(solution: Solution, page: Page, image: Image, settings: Settings) -> Solution:
    """The solution for a page and its image, flattened if the settings ask for that."""
    if not settings.flatten:
        return solution
    if page.colour == "cmyk":
        return replace(solution, warnings=(*solution.warnings, "not flattened: it is CMYK"))
    from tl1cli.engine.flattening import flattened

    return flattened(solution, _in_brightness(image, page), settings)


def needs_flattening(page: Page) -> bool:
    from tl1cli.engine.flattening import is_unevenly_lit

    is_picture = page.colour in ("grey", "rgb")
    return is_picture and is_unevenly_lit(_in_brightness(image_of_page(page), page))


def _in_brightness(image: Image, page: Page) -> Image:
    """With real values that are 0 at black, where the stored ones count ink."""
    if not page.min_is_white:
        return image
    return replace(image, rescale=(-1, page.scale.black + page.scale.span))
