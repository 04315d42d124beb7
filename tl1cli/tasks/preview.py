"""One crop of one page, as a run of `tl1 denoise` would give it."""

import math

from tl1cli import engine
from tl1cli.engine import Image, Plan
from tl1cli.engine.tiler import TILE_SIDE
from tl1cli.formats import ImageFile, Page
from tl1cli.methods.solution import Solution
from tl1cli.pixels.block import Region
from tl1cli.tasks.pages import Solved, placed, places_of, with_result
from tl1cli.tasks.series import plan_for
from tl1cli.tasks.solve import SolveTask
from tl1cli.tasks.sources import PageSet, image_of

# In pixels. The tiles of a real run give its very bits, but in a larger page they hold many times
# the crop, which is then solved with its halo as a tile of its own.
_LARGE_PAGE = 4 * TILE_SIDE**2


def shown_page(task: SolveTask, file: ImageFile) -> int:
    """The index of the middle page of the first channel that is denoised."""
    sets = PageSet.all_of(file.series[0])
    if task.settings.channels:
        sets = [s for s in sets if not image_of(file, s).is_left_out(task.settings.channels)]
    return sets[0].indices(0)[sets[0].depth // 2]


def solve_crop(task: SolveTask, file: ImageFile, index: int, page: Page, area: Region) -> Solved:
    """These stored rows and columns of a page, by the plan of the whole image."""
    place = places_of(file, task.settings, None, task.fit)[index]
    shared = place.shared()
    if shared and place.is_joined:
        box = (slice(place.t, place.t + 1), slice(place.z, place.z + 1), *area)
        solution = engine.run(image_of(file, place.pages), shared, box=box, in_whole_tiles=True)
    else:
        image = placed(page, place)
        plan = shared.for_page(image) if shared else plan_for(image, place.settings, task.fit)
        solution = _of_a_page(image, plan, area)
    return with_result(page.cropped(area), solution.image), solution


def _of_a_page(image: Image, plan: Plan, area: Region) -> Solution:
    box = (slice(0, 1), *area)
    if math.prod(image.extent) > _LARGE_PAGE:
        solution = engine.run(image, plan, box=box)
        if not solution.regions:  # those get their plans from all of a tile
            return solution
    return engine.run(image, plan, box=box, in_whole_tiles=True)
