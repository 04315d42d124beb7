"""Takes the pages of a file through the engine, and gives them back in the file's order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from itertools import groupby
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.typing import NDArray

from tl1cli import engine
from tl1cli.core.threads import thread_pool
from tl1cli.degradations import Degradation, Identity
from tl1cli.engine import Executor, Image, Plan
from tl1cli.engine.noise_map import measuring, noise_map
from tl1cli.engine.planner import is_volume, needs_series
from tl1cli.engine.runner import MEMORY
from tl1cli.formats import ImageFile, Page
from tl1cli.frozen import frozen
from tl1cli.methods.solution import Solution
from tl1cli.pixels.regions import everything
from tl1cli.quality.doubts import judged
from tl1cli.settings import Settings
from tl1cli.tasks.documents import evenly_lit
from tl1cli.tasks.series import Hints, is_long, plan_for, sets_of
from tl1cli.tasks.sources import PageSet, image_of, image_of_page

if TYPE_CHECKING:
    from concurrent.futures import Future

    from tl1cli.engine.experiment.fit import Fit

Solved = tuple[Page, Solution]
_Result = TypeVar("_Result")

_NOT_DEBLOCKED = "not deblocked: it is solved as a slice of a volume or a series"
_SMALL_PAGE = 1 << 21  # samples; a larger page has enough tiles for the threads by itself
_SAMPLES_IN_FLIGHT = 1 << 23  # bounds the memory of small pages, whatever the number of cores


@frozen
class Place:
    """Where a page lies among those that it shares a plan with."""

    pages: PageSet
    t: int
    z: int
    settings: Settings
    shared: Callable[[], Plan | None]
    """The plan of those pages, made when first asked for. None if the page shares nothing."""
    hints: Callable[[], Hints]
    is_own_file: bool

    @property
    def is_middle(self) -> bool:
        """Whether it stands for its channel, in the doubts and the hints."""
        return self.pages.is_judged and (self.t, self.z) == (0, self.pages.depth // 2)

    @property
    def is_joined(self) -> bool:
        """Whether the page is solved together with others."""
        plan = self.shared()
        return bool(plan and plan.grouping.joins_pages)


def solve_pages(
    file: ImageFile,
    settings: Settings,
    executor: Executor,
    solve_page: Callable[[int, Page, Place, Executor], Solved],
    degradation: Callable[[PageSet], Degradation] | None = None,
    fit: "Fit | None" = None,
) -> Iterator[Solved]:
    """Every page with its solution. Joined pages are streamed, and others go to `solve_page`.

    `degradation` is that of a volume, if the command restores.
    """
    places = places_of(file, settings, degradation, fit)
    tally = _Tally(executor, file.page_count)
    streams: dict[int, Iterator[tuple[int, Solution]]] = {}
    early: dict[int, Solution] = {}  # solved before the file's order came to them
    for is_joined, run in groupby(range(file.page_count), lambda index: places[index].is_joined):
        if not is_joined:
            indices = list(run)
            yield from map_pages(
                lambda index, page, share: solve_page(index, page, places[index], share),
                file,
                tally.share(indices),
                indices,
            )
            continue
        for index in run:
            place = places[index]
            plan = place.shared()
            assert plan
            if index not in streams:
                streams |= _streamed(file, place, plan, tally)
            stream = streams.pop(index)
            while index not in early:
                early.update([next(stream)])
            # Decoding a page again costs less than keeping it, with its alpha, for a whole slab.
            yield finished(file.page(index), early.pop(index), plan, place)


def places_of(
    file: ImageFile,
    settings: Settings,
    degradation: Callable[[PageSet], Degradation] | None,
    fit: "Fit | None",
) -> dict[int, Place]:
    """The place of each page, by its index in the file."""

    def plan(pages: PageSet, settings: Settings) -> Plan | None:
        if pages.depth * len(pages.starts) == 1:
            return None
        image = image_of(file, pages)
        if not degradation:
            return plan_for(image, settings, fit)
        if is_volume(image, settings):
            return engine.plan(image, settings, degradation(pages))
        return None  # each page is restored by itself

    places: dict[int, Place] = {}
    # An overview or a still beside a series is too short to be joined, and gets `auto`.
    has_series = needs_series(settings) and any(map(is_long, file.series))
    for series in file.series:
        own = replace(settings, method="auto") if has_series and not is_long(series) else settings
        if degradation:  # a restoration measures the detail of the very stack that it restores
            sets = [p._replace(starts=(s,)) for p in PageSet.all_of(series) for s in p.starts]
        else:
            sets = sets_of(series, own, partial(image_of, file), fit)
        hints = cache(partial(Hints.of, series, own, partial(image_of, file)))
        for pages in sets:
            shared = cache(partial(plan, pages, own))
            for t in range(len(pages.starts)):
                for z, index in enumerate(pages.indices(t)):
                    places[index] = Place(pages, t, z, own, shared, hints, file.is_folder)
    return places


class _Tally:
    """Adds up the progress of runs of pages, several of which may be under way."""

    def __init__(self, executor: Executor, page_count: int) -> None:
        self._executor = executor
        self._page_count = page_count
        self._done: dict[int, float] = {}

    def share(self, indices: list[int]) -> Executor:
        def advance(share: float) -> None:
            self._done[indices[0]] = share * len(indices)
            self._executor.progress(sum(self._done.values()) / self._page_count)

        return self._executor._replace(progress=advance)


def _streamed(
    file: ImageFile, place: Place, plan: Plan, tally: _Tally
) -> dict[int, Iterator[tuple[int, Solution]]]:
    """One stream for the unit that holds a page, by the index of each of the unit's pages."""
    image = image_of(file, place.pages, as_volume=True)
    units = plan.units(everything(image.shape[:2]))
    [times] = [times for times, _ in units if times.start <= place.t < times.stop]
    indices = [index for t in range(times.start, times.stop) for index in place.pages.indices(t)]
    unit = image.stacks(times)
    memory = MEMORY // (1 if unit.shape[0] > 1 else _interleaved(place.pages))
    share = tally.share(indices)
    solved = _by_page(engine.stream(unit, plan, share, memory))
    if plan.settings.noise_map:
        maps = _by_page(engine.stream(unit, measuring(plan), Executor(share.threads), memory))
        solved = (replace(s, noise_map=m.image) for s, m in zip(solved, maps, strict=True))
    return dict.fromkeys(indices, zip(indices, solved, strict=True))


def _by_page(solutions: Iterable[Solution]) -> Iterator[Solution]:
    """A solution for each page, from those that may each hold a stack."""
    for solution in solutions:
        for values in solution.image.reshape(-1, 1, *solution.image.shape[-3:]):
            yield replace(solution, image=values)
            solution = replace(solution, impulses=0, regions=0)


def finished(
    page: Page, solution: Solution, plan: Plan, place: Place, given: Image | None = None
) -> Solved:
    """The page with its new pixels, from a solution whose image is (1, Y, X, C).

    `given` is the image that the plan was run on, if that may not be the page's own.
    """
    if (place.is_middle or place.is_own_file) and isinstance(plan.degradation, Identity):
        result = Image.of(solution.image, -1, axes=3)
        solution = judged(solution, given or placed(page, place), result, plan)
        if place.is_middle and not plan.grouping.is_series:
            solution = place.hints().added_to(solution)
    if plan.settings.noise_map and solution.noise_map is None:
        solution = replace(solution, noise_map=noise_map(placed(page, place), plan))
    if page.jpeg and plan.settings.deblock and plan.grouping.joins_pages:
        solution = replace(solution, warnings=(*solution.warnings, _NOT_DEBLOCKED))
    if plan.settings.flatten:
        solution = evenly_lit(solution, page, placed(page, place), plan.settings)
    return with_result(page, solution.image), solution


def with_result(page: Page, result: NDArray[Any]) -> Page:
    pixels = result.reshape(page.pixels.shape)
    is_retyped = pixels.dtype != page.pixels.dtype
    return page.with_unrounded_pixels(pixels) if is_retyped else page.with_pixels(pixels)


def placed(page: Page, place: Place) -> Image:
    """The page's image, which knows its place in the stack."""
    image = image_of_page(page)
    channels = place.pages.channels(samples=image.shape[-1])
    return replace(image, origin=(place.t, place.z), channels=channels).held(image.read)


def map_pages(
    work: Callable[[int, Page, Executor], _Result],
    file: ImageFile,
    executor: Executor,
    indices: Iterable[int],
) -> Iterator[_Result]:
    """`work` on each index and its page, in order. Small pages run side by side."""
    indices = list(indices)
    threads = executor.threads
    shares_pages = 1 < threads <= len(indices)
    pending: deque[Future[_Result]] = deque()
    with thread_pool(threads) if shares_pages else nullcontext() as pool:
        for done, index in enumerate(indices):
            page = file.page(index)
            executor.progress((done - len(pending)) / len(indices))
            if pool and page.pixels.size <= _SMALL_PAGE:
                pending.append(pool.submit(work, index, page, Executor(history=executor.history)))
                window = min(2 * threads, _SAMPLES_IN_FLIGHT // max(page.pixels.size, 1))
                while len(pending) >= window:
                    yield pending.popleft().result()
            else:
                while pending:
                    yield pending.popleft().result()
                yield work(index, page, executor.share(done, 1, len(indices)))
        while pending:
            yield pending.popleft().result()
    executor.progress(1)


def _interleaved(pages: PageSet) -> int:
    """How many stacks are under way at once, as the file's order goes from one to the other."""
    first, *others = pages.series.stacks()
    return 1 + sum(other[0] < first[-1] for other in others)
