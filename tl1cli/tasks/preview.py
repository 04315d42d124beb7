"""One crop of one page, as a run of `tl1 denoise` would give it."""

import math
from dataclasses import field, replace

from tl1cli import engine
from tl1cli.engine import Executor, Image, Plan
from tl1cli.engine.planner import adjusted
from tl1cli.engine.tiler import TILE_SIDE
from tl1cli.errors import UsageError
from tl1cli.formats import ImageFile, Page
from tl1cli.frozen import frozen
from tl1cli.methods.solution import Solution
from tl1cli.pixels.regions import Region
from tl1cli.settings import LOOK, Settings
from tl1cli.tasks.documents import evenly_lit, run_page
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


@frozen
class CropSolver:
    """Solves these stored rows and columns of a page, by the plan of the whole image."""

    file: ImageFile
    index: int
    page: Page
    area: Region
    _plans: dict[Settings, Plan] = field(default_factory=dict)
    """Of a lone page, by its settings with the default `LOOK`."""

    def __call__(self, task: SolveTask) -> Solved:
        place = places_of(self.file, task.settings, None, task.fit)[self.index]
        shared = place.shared()
        if shared and place.is_joined:
            if task.settings.flatten:
                raise UsageError("--flatten cannot be previewed in a volume; give --no-volume")
            box = (slice(place.t, place.t + 1), slice(place.z, place.z + 1), *self.area)
            image = image_of(self.file, place.pages)
            solution = engine.run(image, shared, box=box, in_whole_tiles=True)
        else:
            image = placed(self.page, place)
            plan = shared.for_page(image) if shared else self._plan(image, place.settings, task)
            if task.settings.deblock or task.settings.flatten:  # both look at the whole page
                run = run_page(self.page, image, place.settings, lambda: plan, Executor())
                solution = run.solution
                if task.settings.flatten:
                    solution = evenly_lit(solution, self.page, image, task.settings)
                solution = replace(solution, image=solution.image[:, *self.area])
            else:
                solution = _of_a_page(image, plan, self.area)
        return with_result(self.page.cropped(self.area), solution.image), solution

    def _plan(self, image: Image, settings: Settings, task: SolveTask) -> Plan:
        key = replace(settings, **LOOK)
        if (known := self._plans.get(key)) and not (task.fit or known.grouping.is_series):
            return adjusted(image, known, settings)
        plan = plan_for(image, settings, task.fit)
        if settings.strength:  # at 0 nothing is chosen
            self._plans[key] = plan
        return plan


def _of_a_page(image: Image, plan: Plan, area: Region) -> Solution:
    box = (slice(0, 1), *area)
    if math.prod(image.extent) > _LARGE_PAGE:
        solution = engine.run(image, plan, box=box)
        if not solution.regions:  # those get their plans from all of a tile
            return solution
    return engine.run(image, plan, box=box, in_whole_tiles=True)
