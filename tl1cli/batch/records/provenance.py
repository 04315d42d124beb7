"""What made each output, so that a later run can tell whether it is still the one asked for.

Files count by their content: a copy or a fresh checkout changes their times, and nothing else.
"""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import chain
from pathlib import Path

from tl1cli.batch.job import Job, JobGroup, Outcome
from tl1cli.batch.planning.inputs import Input
from tl1cli.batch.records.table import Cell, Columns, Row
from tl1cli.core.cpus import usable_cpus
from tl1cli.core.threads import on_threads
from tl1cli.errors import ImageError
from tl1cli.formats import store_files

COLUMNS: Columns = dict.fromkeys(("settings", "input_hash", "reference_hash", "output_hash"), str)
SETTINGS, INPUT, OUTPUT = "other settings", "input changed", "output changed"
NOISE_MAP = "noise map missing"


def describe(command: str, options: Mapping[str, object]) -> str:
    """One line, such as "denoise method=tl1 strength=3.0". Users' CSVs hold it: keep it stable."""

    def text(value: object) -> str:
        return ",".join(map(str, value)) if isinstance(value, tuple) else str(value).lower()

    given = sorted((name, value) for name, value in options.items() if value is not None)
    return " ".join([command, *(f"{name}={text(value)}" for name, value in given)])


def content_hash(*sources: Input | Path | bytes) -> str | None:
    """None if one of them cannot be read. The prefix stops a spreadsheet from seeing a number."""
    try:
        parts = [part for source in sources for part in _digests(source)]
    except (ImageError, OSError):
        return None
    whole = parts[0] if len(parts) == 1 else hashlib.blake2b(b"".join(parts)).digest()
    return f"blake2b:{whole.hex()[:16]}"


def _digests(source: Input | Path | bytes) -> Iterable[bytes]:
    if isinstance(source, Input):
        source = source.readable()
    if isinstance(source, bytes):
        yield hashlib.blake2b(source).digest()
    elif source.is_dir():
        members = list(store_files(source))
        contents = on_threads(lambda member: list(_digests(member)), members, usable_cpus())
        for member, digests in zip(members, contents, strict=True):
            yield from (os.fsencode(member.relative_to(source).as_posix()), *digests)
    elif source.is_file():
        with source.open("rb") as stream:
            yield hashlib.file_digest(stream, "blake2b").digest()
    else:  # a device may never end
        raise FileNotFoundError(source)


def input_hash(group: JobGroup) -> str | None:
    """Of all that the group's outputs are made from. Each slice depends on the whole volume."""
    return content_hash(*_sources(group))


def watch_inputs(group: JobGroup) -> Callable[[], str | None]:
    """`input_hash` for after the work, which may refuse a huge file at once.

    It is None, and so never up to date, if a file was written to in the meantime.
    """
    files = [each.file if isinstance(each, Input) else each for each in _sources(group)]
    paths = list(filter(None, files))

    def states() -> list[object]:
        with suppress(OSError):
            members = (store_files(path) if path.is_dir() else [path] for path in paths)
            found = ((path, path.stat()) for path in chain.from_iterable(members))
            return [(path, status.st_size, status.st_mtime_ns) for path, status in found]
        return []

    before = states()
    return cache(lambda: digest if (digest := input_hash(group)) and states() == before else None)


def _sources(group: JobGroup) -> Iterator[Input | Path]:
    for job in group.jobs:
        yield from filter(None, (job.image, job.mask, job.guide))
        yield from (sidecar.source for sidecar in job.related.sidecars)


def stamped(job: Job, outcome: Outcome, settings: str, inputs: Callable[[], Cell]) -> Outcome:
    row = dict(outcome.row)
    if job.reference is not None and row.get("psnr") is not None:
        row["reference_hash"] = content_hash(job.reference)
    if outcome.draft is not None:
        output = content_hash(outcome.draft)
        row |= {"settings": settings, "input_hash": inputs(), "output_hash": output}
        if row["input_hash"] is None:
            changed = "the input changed during the run, so the output counts as out of date"
            outcome = replace(outcome, warnings=[*outcome.warnings, changed])
    return replace(outcome, row=row)


def staleness(job: Job, earlier: Row, settings: str, inputs: Cell) -> str | None:
    """How the output of `job` differs from its record, `earlier`, and from what is asked now."""
    differs = {
        SETTINGS: earlier["settings"] != settings,
        INPUT: earlier["input_hash"] != inputs,
        OUTPUT: earlier["output_hash"] != content_hash(job.output),
    }
    # A map that other settings never made is no further reason.
    has_lost_map = job.noise_map is not None and not os.path.lexists(job.noise_map)
    differs[NOISE_MAP] = has_lost_map and not differs[SETTINGS]
    return ", ".join(reason for reason, holds in differs.items() if holds) or None
