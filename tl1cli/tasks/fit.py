"""What `tl1 fit` and `denoise --together` do with files: fit on some, and hold each to the fit."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from tl1cli.batch.job import JobGroup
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
    """A fault of one group of jobs, which the fit goes on without."""

    def __init__(self, group: JobGroup, error: Exception) -> None:
        super().__init__(f"{group.jobs[0].image.path}: {explain(error)}")
        self.group = group


def fit_on(task: SolveTask, groups: Sequence[JobGroup], share: Share) -> Parameters:
    """The treatment for groups that have been `picked`. Raises ImageError if none is of any use."""
    usable = list(groups)
    while True:
        try:
            return Parameters.fitted(_members(task, usable), task.settings)
        except _Unusable as error:
            usable.remove(error.group)
            if not usable:
                raise


def objections_to(task: SolveTask, group: JobGroup, share: Share) -> list[str]:
    """How the group's images differ from those of the task's fit."""
    assert task.fit
    found = []
    with _opened(task, group) as file:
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


def _members(task: SolveTask, groups: Sequence[JobGroup]) -> Iterator[Member]:
    """A file may hold many scenes, such as the positions of a plate. Each is a member."""
    most_per_group = math.ceil(MOST_MEMBERS / len(groups))
    for group in groups:
        with _blaming(group), _opened(task, group) as file:
            scenes = picked(_scenes(task, file), most_per_group)
        yield from (partial(_member, task, group, scene) for scene in scenes)


@contextmanager
def _member(task: SolveTask, group: JobGroup, scene: Sequence[PageSet]) -> Iterator[Scene]:
    with _blaming(group), _opened(task, group) as file:
        yield [partial(image_of, file, pages) for pages in scene]


@contextmanager
def _blaming(group: JobGroup) -> Iterator[None]:
    try:
        yield
    except _Unusable:  # of another group, which was opened within this one
        raise
    except (ImageError, OSError) as error:
        raise _Unusable(group, error) from None


@contextmanager
def _opened(task: SolveTask, group: JobGroup) -> Iterator[ImageFile]:
    with ExitStack() as files:
        _, file = task.opened(group, Reader(task.max_pixels, task.alpha_is_data), files)
        yield file


def _scenes(task: SolveTask, file: ImageFile) -> list[list[PageSet]]:
    """The sets of pages that differ only in their channel, for each series and position."""
    scenes = defaultdict(list)
    for number, series in enumerate(file.series):
        for pages in sets_of(series, task.settings, partial(image_of, file), task.fit):
            scenes[number, pages.scene].append(pages)
    return list(scenes.values())
