"""Carries out planned jobs, and gives each finished draft its final name."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

from tl1cli.batch.atomic import drafting, remove_drafts, write_atomically
from tl1cli.batch.cluster import run_on_cluster
from tl1cli.batch.inputs import Input
from tl1cli.batch.nested import mark_nested_outputs
from tl1cli.batch.plan import STDOUT, Job
from tl1cli.batch.pool import Failure, Share, explain, run_tasks
from tl1cli.batch.table import Row
from tl1cli.formats import ImageFile, Page, write_image


@dataclass(frozen=True)
class Outcome:
    """What became of one input."""

    row: Row
    warnings: Sequence[str] = ()
    draft: Path | bytes | None = None
    """The finished image: a hidden file that awaits its name, or the bytes for a stream."""
    history: Sequence[Row] = field(default=(), repr=False)


class Observer(Protocol):
    """The side of a run that faces the user."""

    def progress(self, done: float) -> None: ...
    def warn(self, message: str) -> None: ...
    def finished(self, image: Path, outcome: Outcome) -> None: ...
    def emit(self, data: bytes) -> None:
        """Writes to standard output."""


def row_of(job: Job, status: str) -> Row:
    return {"file": job.image.label, "output": str(job.output), "status": status}


def failed(job: Job, reason: str) -> Outcome:
    return Outcome({**row_of(job, "failed"), "output": None, "error": reason})


def exists_already(job: Job) -> bool:
    """Whether --skip-existing may pass over the job. An empty file is nobody's result."""
    try:
        return job.target is not None and job.target.stat().st_size > 0
    except OSError:
        return False


def write_draft(
    job: Job, pages: Iterable[Page], source: ImageFile, quality: int | None
) -> tuple[Path | bytes, list[str]]:
    """The draft of a job's output, and a sentence for each thing that its format loses."""
    if job.target is None:
        buffer = io.BytesIO()
        losses = write_image(buffer, pages, source=source, format=job.format, quality=quality)
        return buffer.getvalue(), losses
    with drafting(job.target) as (draft, stream):
        return draft, write_image(stream, pages, source=source, format=job.format, quality=quality)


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
            observer.finished(job.image.path, Outcome(row_of(job, "skipped")))
    waiting = [job for job in jobs if not job.skip]
    mark_nested_outputs(waiting)
    with running(work, waiting, observer, cores=cores) as finished:
        for job, outcome in finished:
            observer.finished(job.image.path, publish(job, outcome, observer))


@contextmanager
def running(
    work: Callable[[Job, Share], Outcome],
    jobs: Sequence[Job],
    observer: Observer,
    *,
    cores: int | None,
    scheduler: str | None = None,
) -> Iterator[Iterator[tuple[Job, Outcome]]]:
    """Gives the jobs as they finish. However the block ends, no worker or draft outlives it."""
    if scheduler is None or not jobs:
        results = run_tasks(work, jobs, cores=cores, progress=observer.progress)
    else:
        results = run_on_cluster(
            work, jobs, address=scheduler, progress=observer.progress, notify=observer.warn
        )
    try:
        with closing(results):
            yield (
                (job, failed(job, result.reason) if isinstance(result, Failure) else result)
                for job, result in results
            )
    finally:
        remove_drafts(job.target for job in jobs if job.target is not None)


def publish(
    job: Job, outcome: Outcome, observer: Observer, first: Callable[[Row], None] | None = None
) -> Outcome:
    """Calls `first` with the row, then puts the draft in its place. Either may fail the job."""
    try:
        if first is not None:
            first(outcome.row)
        if isinstance(outcome.draft, Path):
            outcome.draft.replace(job.output)
        elif outcome.draft is not None and job.output == STDOUT:
            observer.emit(outcome.draft)
        elif outcome.draft is not None:
            write_atomically(job.output, outcome.draft)
    except BrokenPipeError:
        raise
    except OSError as error:
        return failed(job, explain(error))
    return replace(outcome, draft=None)
