"""What `tl1 fit` and `denoise --together` do with files: fit on some, and hold each to the fit."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from tl1cli.batch.job import Lot
from tl1cli.batch.running.work import Share, explain
from tl1cli.engine.experiment.fit import Fit
from tl1cli.engine.experiment.fitter import picked
from tl1cli.engine.experiment.pool import MOST_MEMBERS, Member, Scene
from tl1cli.errors import ImageError
from tl1cli.formats import ImageFile
from tl1cli.noise.description import describe
from tl1cli.parameters import Parameters
from tl1cli.tasks.series import sets_of
from tl1cli.tasks.solve import SolveTask
from tl1cli.tasks.sources import PageSet, Reader, image_of

# The command line may not import the engine, and so takes `picked` from here.
__all__ = ["fit_on", "in_words", "objections_to", "picked"]


class _Unusable(ImageError):
    """A fault of one lot, which the fit goes on without."""

    def __init__(self, lot: Lot, error: Exception) -> None:
        super().__init__(f"{lot.jobs[0].image.path}: {explain(error)}")
        self.lot = lot


def fit_on(task: SolveTask, lots: Sequence[Lot], share: Share) -> Parameters:
    """The treatment for lots that have been `picked`. Raises ImageError if none is of any use."""
    usable = list(lots)
    while True:
        try:
            return Parameters.fitted(_members(task, usable), task.settings)
        except _Unusable as error:
            usable.remove(error.lot)
            if not usable:
                raise


def objections_to(task: SolveTask, lot: Lot, share: Share) -> list[str]:
    """How the lot's images differ from those of the task's fit."""
    assert task.fit
    found = []
    with _opened(task, lot) as file:
        for scene in _scenes(task, file):
            for pages in scene:
                found += task.fit.objections(image_of(file, pages))
    return list(dict.fromkeys(found))


def in_words(fit: Fit) -> Iterator[str]:
    """A line for each group of channels that the fit denoises."""
    names = fit.layout.channel_names
    for fitted in fit.channels:
        noise = fitted.treatment.noise
        method = fitted.treatment.choice.method
        assert noise
        words = f"{method.settings.method} for {noise.kind} noise of {noise.sigma:.2g}"
        words = (
            "no noise found"
            if method.is_idle and not noise.sigma
            else f"{words} ({describe(noise)})"
        )
        if len(fitted.numbers) == fit.layout.channels:
            yield words
        else:
            each = (names[number] if names else str(number) for number in fitted.numbers)
            yield f"channel {', '.join(each)}: {words}"


def _members(task: SolveTask, lots: Sequence[Lot]) -> Iterator[Member]:
    """A file may hold many scenes, such as the positions of a plate. Each is a member."""
    most_of_a_lot = math.ceil(MOST_MEMBERS / len(lots))
    for lot in lots:
        with _blaming(lot), _opened(task, lot) as file:
            scenes = picked(_scenes(task, file), most_of_a_lot)
        yield from (partial(_member, task, lot, scene) for scene in scenes)


@contextmanager
def _member(task: SolveTask, lot: Lot, scene: Sequence[PageSet]) -> Iterator[Scene]:
    with _blaming(lot), _opened(task, lot) as file:
        yield [partial(image_of, file, pages) for pages in scene]


@contextmanager
def _blaming(lot: Lot) -> Iterator[None]:
    try:
        yield
    except _Unusable:  # of another lot, which was opened within this one
        raise
    except (ImageError, OSError) as error:
        raise _Unusable(lot, error) from None


@contextmanager
def _opened(task: SolveTask, lot: Lot) -> Iterator[ImageFile]:
    with ExitStack() as files:
        _, file = task.opened(lot, Reader(task.max_pixels, task.alpha_is_data), files)
        yield file


def _scenes(task: SolveTask, file: ImageFile) -> list[list[PageSet]]:
    """The sets of pages that differ only in their channel, for each series and position."""
    scenes = defaultdict(list)
    for number, series in enumerate(file.series):
        for pages in sets_of(series, task.settings, partial(image_of, file), task.fit):
            scenes[number, pages.scene].append(pages)
    return list(scenes.values())
