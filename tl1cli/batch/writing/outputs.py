"""An output's two steps: a worker writes its draft, and the parent gives that its name."""

import io
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from tl1cli.batch.job import STDOUT, Job, Outcome
from tl1cli.batch.writing.atomic import drafting, put_in_place, write_atomically
from tl1cli.errors import ImageError
from tl1cli.formats import ImageFile, Page, is_store
from tl1cli.formats.beside.output import Written, write_output
from tl1cli.formats.beside.sidecars import overviews_of


def exists_already(job: Job) -> bool:
    """Whether --skip-existing may pass over the job. An empty file is nobody's result."""
    if job.target is None:
        return False
    try:
        return is_store(job.target) if job.target.is_dir() else job.target.stat().st_size > 0
    except OSError:
        return False


def write_draft(
    job: Job, pages: Iterable[Page], source: ImageFile, *, quality: int | None, history: str
) -> Outcome:
    """`history` says in one line what was done, for the formats that keep a record."""
    if job.target and job.target.exists() and any(map(job.target.samefile, source.other_files)):
        raise ImageError(f"{job.target} holds some of its samples; choose another place with -o")
    options = {"format": job.format, "suffix": job.suffix, "quality": quality, "history": history}
    options["is_lossless"] = job.is_lossless

    def write(stream: BinaryIO | Path) -> Written:
        return write_output(stream, pages, job.related, source=source, **options)

    outcome = _drafted(job, write)
    return replace(outcome, warnings=[*source.warnings, *outcome.warnings])


def copy_draft(job: Job) -> Outcome:
    """For an input in which there is nothing to change."""
    source = job.image.readable()

    def write(stream: BinaryIO | Path) -> Written:
        assert not isinstance(stream, Path)
        stream.write(source if isinstance(source, bytes) else source.read_bytes())
        return Written([], {})

    return _drafted(job, write)


def _drafted(job: Job, write: Callable[[BinaryIO | Path], Written]) -> Outcome:
    draft: Path | bytes
    if job.target is None:
        losses, sidecars = write(buffer := io.BytesIO())
        draft = buffer.getvalue()
    else:
        with drafting(job.target, job.owner) as path:
            if job.is_store:
                path.mkdir()
            with nullcontext(path) if job.is_store else path.open("w+b") as stream:
                losses, sidecars = write(stream)
        draft = path
    if overviews_of(job.image.path):
        losses.append("its overviews (.ovr) show the old pixels; build the output's with gdaladdo")
    return Outcome(job.row("ok"), losses, draft, sidecars)


def publish(job: Job, outcome: Outcome, emit: Callable[[bytes], None]) -> Outcome:
    """Sidecars go first, so that an output which exists has them. `emit` is standard output."""
    if outcome.draft is not None and job.target and (stale := overviews_of(job.target)):
        for path in stale:
            path.unlink(missing_ok=True)
        removed = "the overviews (.ovr) of its earlier output were removed; rebuild with gdaladdo"
        outcome = replace(outcome, warnings=[*outcome.warnings, removed])
    for path, content in outcome.sidecars.items():
        write_atomically(path, content)
    if isinstance(outcome.draft, Path):
        put_in_place(outcome.draft, job.output)
    elif outcome.draft is not None and job.output == STDOUT:
        emit(outcome.draft)
    elif outcome.draft is not None:
        write_atomically(job.output, outcome.draft)
    return replace(outcome, sidecars={})
