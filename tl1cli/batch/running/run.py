"""Carries out planned jobs, here or on a cluster."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from tl1cli.batch.job import Job, JobGroup, Outcome, failed
from tl1cli.batch.planning.hazards import mark_nested_outputs
from tl1cli.batch.planning.inputs import Input
from tl1cli.batch.running.pool import run_tasks
from tl1cli.batch.running.work import Failure, Progress, Share, explain
from tl1cli.batch.writing.atomic import remove_drafts
from tl1cli.batch.writing.outputs import publish
from tl1cli.errors import ImageError

Runner = Callable[..., Generator[tuple[Any, Any], None, None]]
"""`run_tasks` or its like, called as run(work, tasks, progress=...)."""


class Observer(Protocol):
    """The side of a run that faces the user."""

    def progress(self, done: float) -> None: ...
    def warn(self, message: str) -> None: ...
    def finished(self, image: Path, outcome: Outcome) -> None: ...
    def emit(self, data: bytes) -> None:
        """Writes to standard output."""


def runner(observer: Observer, *, cores: int | None, scheduler: str | None = None) -> Runner:
    if scheduler is None:
        return partial(run_tasks, cores=cores)
    from tl1cli.batch.running.cluster import run_on_cluster

    return partial(run_on_cluster, address=scheduler, notify=observer.warn)


def survey(
    work: Callable[[Input, Share], Outcome],
    images: Sequence[Input],
    observer: Observer,
    *,
    cores: int | None,
) -> None:
    """The run of a command that only reads."""
    with closing(run_tasks(work, images, cores=cores, progress=observer.progress)) as results:
        for image, result in results:
            if isinstance(result, Failure):
                result = Outcome({"file": image.label, "status": "failed", "error": result.reason})
            observer.finished(image.path, result)


def write_all(
    work: Callable[[Job, Share], Outcome],
    jobs: Sequence[Job],
    observer: Observer,
    *,
    cores: int | None,
) -> None:
    """The run of a command that writes images, and keeps no CSV."""
    for job in jobs:
        if job.skip:
            observer.finished(job.image.path, Outcome(job.row("skipped")))
    waiting = [job for job in jobs if not job.skip]
    mark_nested_outputs(waiting)
    groups, run = [JobGroup([job]) for job in waiting], runner(observer, cores=cores)
    outcomes = carry_out(partial(_one_by_one, work), groups, run, observer.progress)
    with leaving_no_drafts(jobs), closing(outcomes):
        for job, outcome in outcomes:
            observer.finished(
                job.image.path, or_failed(job, partial(publish, job, outcome, observer.emit))
            )


def _one_by_one(
    work: Callable[[Job, Share], Outcome], group: JobGroup, share: Share
) -> list[Outcome]:
    return [work(job, share) for job in group.due]


def carry_out(
    work: Callable[[JobGroup, Share], Sequence[Outcome]],
    groups: Sequence[JobGroup],
    run: Runner,
    progress: Progress,
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yields the jobs as they finish, and counts them for `progress`. Closing ends the workers."""
    if not groups:
        return
    jobs_per_group = sum(len(group.due) for group in groups) / len(groups)
    with closing(
        run(work, groups, progress=lambda done: progress(done * jobs_per_group))
    ) as results:
        for group, result in results:
            if isinstance(result, Failure):
                result = [failed(job, result.reason) for job in group.due]
            yield from zip(group.due, result, strict=True)


@contextmanager
def leaving_no_drafts(jobs: Sequence[Job]) -> Iterator[None]:
    try:
        yield
    finally:
        remove_drafts(job.target for job in jobs if job.target is not None)


def or_failed(job: Job, step: Callable[[], Outcome]) -> Outcome:
    """For a step in the parent, where a fault of one file must not end the run."""
    try:
        return step()
    except BrokenPipeError:
        raise
    except (ImageError, OSError, MemoryError) as error:
        return failed(job, explain(error))
