"""Refuses a run that would destroy something."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from tl1cli.batch.job import STDOUT, Job
from tl1cli.batch.planning.inputs import identity
from tl1cli.batch.planning.spelling import folded, ignores_case
from tl1cli.batch.writing.atomic import is_device
from tl1cli.errors import UsageError
from tl1cli.formats import format_of_suffix, is_store, split_suffix

_MARK = ".tl1-output"


def check_writes(writes: Iterable[tuple[Path, str]], reads: Iterable[tuple[Path, str]]) -> None:
    """Stops the run if a file would be written twice, is also read, or cannot be written.

    Each path comes with the words for it, such as "the output of a.png" or "the input a.png".
    """
    protected = {identity(path): role for path, role in reads}
    protected.pop(None, None)
    real_folder, is_blind = cache(_writable_folder), cache(ignores_case)

    @cache
    def store_around(folder: Path) -> str | None:
        return next(
            filter(None, map(protected.get, map(identity, (folder, *folder.parents)))), None
        )

    claimed: dict[Path, str] = {}
    alike: dict[str, Path] = {}
    for path, role in writes:
        place, elsewhere = path, f"choose another place for {role}"
        if path != STDOUT:
            if (existing := identity(path)) in protected:
                raise UsageError(f"{path} would overwrite {protected[existing]}; {elsewhere}")
            if existing and path.is_dir() and not _may_become_store(path):
                raise UsageError(f"{path} is a folder; {elsewhere}")
            if existing and is_device(path):
                continue
            place = real_folder(path.parent) / path.name
            if store := store_around(place.parent):
                raise UsageError(f"{path} would lie inside {store}; {elsewhere}")
        twin = alike.setdefault(folded(place), place)
        if twin != place and is_blind(place.parent):
            raise UsageError(
                f"{claimed[twin]} and {role} would both be written to {path}, "
                "since that file system does not tell their names apart"
            )
        if place in claimed:
            where = "standard output" if path == STDOUT else path
            raise UsageError(f"{claimed[place]} and {role} would both be written to {where}")
        claimed[place] = role


def _may_become_store(folder: Path) -> bool:
    is_named_so = format_of_suffix(split_suffix(folder.name)[1]) == "zarr"
    return is_named_so and (is_store(folder) or not any(folder.iterdir()))


def _writable_folder(folder: Path) -> Path:
    """The folder with its links resolved. It need not exist yet."""
    real = Path(os.path.realpath(folder))
    nearest = next(place for place in (real, *real.parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise UsageError(f"cannot write into {folder}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise UsageError(f"cannot write into {folder}: no permission; choose another place with -o")
    return real


def check_nested_outputs(jobs: Sequence[Job]) -> None:
    """Protects the images in an output folder that lies inside an input folder.

    Such a folder is not searched, so what it holds is not known as input. It may be earlier output,
    which a run replaces, or the user's own images, which it must not. A mark tells them apart.
    """
    unmarked = {folder for folder in _nested_output_folders(jobs) if not _is_marked(folder)}
    for job in jobs:
        if job.output_root in unmarked and not job.skip and os.path.lexists(job.output):
            raise UsageError(
                f"{job.output} is inside an input folder and no earlier run wrote it; "
                "move it away, or choose another folder with -o"
            )


def mark_nested_outputs(jobs: Sequence[Job]) -> None:
    """Before anything is written, so that a killed run can be repeated."""
    for folder in _nested_output_folders(jobs):
        with suppress(OSError):  # the jobs fail with the same cause, and report it
            folder.mkdir(parents=True, exist_ok=True)
            (folder / _MARK).touch()


def _nested_output_folders(jobs: Sequence[Job]) -> set[Path]:
    """The output folders that lie inside the input folder of one of their jobs."""
    pairs = {(job.image.folder, job.output_root) for job in jobs if job.has_output_folder}
    return {root for source, root in pairs if source and source.resolve() in root.resolve().parents}


def _is_marked(folder: Path) -> bool:
    """By our mark, by the CSV of `denoise`, or by the hidden files of a killed run."""
    return os.path.lexists(folder / "metrics.csv") or any(folder.glob(".tl1-*"))
