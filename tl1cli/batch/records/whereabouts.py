"""Which file a row of a CSV is about, however its run spelled it and wherever that run was."""

# os.path answers False where pathlib raises, as for a name that is too long or a locked folder.
# ruff: noqa: PTH110, PTH118,

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePath

from tl1cli.batch.job import Job
from tl1cli.batch.planning.inputs import identity
from tl1cli.batch.planning.spelling import folded, spellings
from tl1cli.batch.records.table import Columns, Row, utf8

# `file` and `output` are as typed, from a folder that nobody recorded. These start at the CSV.
COLUMNS: Columns = {"output_location": str, "failed_input": str}


class Whereabouts:
    """A row's place is its output's path without links. A stream's goes by its input."""

    def __init__(self, table: Path, jobs: Sequence[Job]) -> None:
        self._real_folder = cache(os.path.realpath)
        self._folder = self._real_folder(str(table.parent))
        self._is_at_top = table == jobs[0].metrics
        self._places = {self.place(job) for job in jobs}
        self._by_folded = {folded(utf8(place)): place for place in self._places}
        self._by_label = {folded(utf8(job.image.label)): job for job in jobs}
        folders = {job.output_root if job.has_output_folder else job.output.parent for job in jobs}
        self._output_folders = tuple(
            os.path.join(self._real_folder(str(folder)), "") for folder in folders
        )

    def place(self, job: Job) -> str:
        return self._real(job.target) if job.target else f"\0{job.image.label}"

    def locations(self, job: Job, row: Row) -> Row:
        source = job.image.file if row["status"] == "failed" else None
        return {
            "failed_input": self._from_table(source) if source else None,
            "output_location": self._from_table(job.target) if job.target else None,
        }

    def by_place(self, rows: Iterable[Row]) -> dict[str, Row]:
        """The last row for each place."""
        placed, lost = {}, {}
        for row in rows:
            place = next(filter(None, map(self._known, self._candidates(row))), None)
            if place:
                placed[place] = row
                continue
            job = self._by_label.get(folded(utf8(str(row["file"]))))
            if job and PurePath(str(row["output"] or job.output)).name == job.output.name:
                lost[self.place(job)] = row  # its folder was renamed, or it never had an output
            else:
                lost[next(self._candidates(row), f"\0{row['file']}")] = row
        return lost | placed

    def is_current(self, place: str, row: Row) -> bool:
        """Whether the row's output still exists, or after a failure its input."""
        if row["status"] != "failed":
            return os.path.exists(place)
        name = row.get("failed_input")
        return bool(name) and any(map(os.path.exists, spellings(self._absolute(str(name)))))

    def is_in_output_folder(self, place: str) -> bool:
        """Whether it is in a folder that this run writes to."""
        return place.startswith(self._output_folders)

    def _known(self, path: str) -> str | None:
        """The place of the job or the existing file that `path` names."""
        ours = self._by_folded.get(folded(utf8(path)))
        for spelling in spellings(path):
            if spelling in self._places:
                return spelling
            if os.path.exists(spelling):
                is_ours = ours and identity(Path(ours)) == identity(Path(spelling))
                return ours if is_ours else spelling
        return ours

    def _candidates(self, row: Row) -> Iterator[str]:
        if location := row.get("output_location"):
            yield self._absolute(str(location))
        elif row["output"]:
            yield from map(
                self._real, self._guesses(PurePath(str(row["output"])), str(row["file"]))
            )

    def _guesses(self, output: PurePath, label: str) -> Iterator[PurePath]:
        """For a CSV without locations, by where it lies: as a rule, at the top of its outputs."""
        folder = PurePath(self._folder)
        if PurePath(self._real(output)).is_relative_to(folder):
            yield output
        parts = [part for part in output.parts[bool(output.anchor) :] if part != ".."]
        tops = [index for index, part in enumerate(parts[:-1]) if part == folder.name]
        yield from (folder.joinpath(*parts[top + 1 :]) for top in tops)
        if not tops:
            yield output
            yield from (above.joinpath(*parts) for above in (folder, *folder.parents))
            if self._is_at_top:  # of a folder that has been renamed
                yield folder / (label if output.as_posix().endswith(f"/{label}") else output.name)

    def _real(self, path: PurePath) -> str:
        return os.path.join(self._real_folder(str(path.parent)), path.name)

    def _absolute(self, location: str) -> str:
        return os.path.normpath(os.path.join(self._folder, location))

    def _from_table(self, path: Path) -> str:
        location = self._real(path)
        with suppress(ValueError):  # on another drive
            location = os.path.relpath(location, self._folder)
        return location.replace(os.sep, "/")
