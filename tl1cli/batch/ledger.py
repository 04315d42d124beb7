"""Keeps a metrics CSV complete across interrupted and killed runs.

Each row is appended to a hidden journal before its image gets its final name, so no image
exists without its row. The CSV is replaced once, at the end, and the journal removed.
"""

# os.path answers False where pathlib raises, as for a name that is too long or a locked folder.
# ruff: noqa: PTH100, PTH110

import json
import os
from contextlib import suppress
from pathlib import Path

from tl1cli.batch.atomic import hidden_stem, is_device
from tl1cli.batch.plan import STDOUT, Job
from tl1cli.batch.table import Columns, Row, read_csv, utf8, write_csv
from tl1cli.errors import UsageError


class Ledger:
    """The rows of one CSV: those of earlier runs, and those of this one."""

    def __init__(self, path: Path, columns: Columns, *, resume: bool) -> None:
        self.path = path
        self._columns = columns
        self._resume = resume
        is_stream = path == STDOUT or is_device(path)
        self._journal = None if is_stream else path.with_name(f"{hidden_stem(path)}.journal")
        self._rows: dict[str, Row] = {}
        self._earlier_by_file = {utf8(str(row["file"])): row for row in self._read_earlier()}
        self._earlier = {_place(row): row for row in self._earlier_by_file.values()}

    def _read_earlier(self) -> list[Row]:
        if self._journal is None:
            return []
        rows = []
        try:
            rows = self._read_csv() if os.path.exists(self.path) else []
        except UsageError as error:
            if self._resume:
                raise UsageError(
                    f"{error}. --skip-existing keeps that file's rows: "
                    "correct it, move it away, or name another with --csv"
                ) from None
        with suppress(OSError):
            for line in self._journal.read_bytes().splitlines():
                with suppress(ValueError):  # cut short by a kill or a full disk
                    rows.append(json.loads(line))
        return rows

    def _read_csv(self) -> list[Row]:
        rows = read_csv(self.path, self._columns)
        for row in rows:
            row["status"] = str(row["status"]).strip().lower()
            if not row["file"] or row["status"] not in ("ok", "skipped", "failed"):
                name = row["file"] or row["output"]
                raise UsageError(f"{self.path}: the row of {name} lacks a file or a valid status")
        return rows

    def earlier(self, job: Job) -> Row | None:
        """The row that an earlier run left for this job, however its paths were spelled then."""
        if row := self._earlier.get(_place({"output": str(job.output)})):
            return row
        row = self._earlier_by_file.get(utf8(job.image.label))
        return (
            row if row and Path(str(row["output"] or job.output)).name == job.output.name else None
        )

    def journal(self, row: Row) -> None:
        """Puts the row where the next run finds it even if this one is killed."""
        if self._journal is not None:
            self._journal.parent.mkdir(parents=True, exist_ok=True)
            with self._journal.open("a", encoding="ascii") as journal:
                journal.write("\n" + json.dumps({name: row.get(name) for name in self._columns}))

    def add(self, row: Row) -> None:
        self._rows[utf8(str(row["file"]))] = row

    def rows(self, *, complete: bool) -> list[Row]:
        """Sorted. Earlier rows stay while their outputs do, unless a complete run began anew."""
        kept = {}
        if self._resume or not complete:
            redone = {_place(row) for row in self._rows.values()}
            kept = {
                utf8(str(row["file"])): row
                for place, row in self._earlier.items()
                if place not in redone and (not complete or os.path.exists(place))
            }
        return [row for _, row in sorted({**kept, **self._rows}.items())]

    def save(self, *, complete: bool) -> None:
        if self._rows:
            write_csv(self.path, self._columns, self.rows(complete=complete))
            if self._journal is not None:
                self._journal.unlink(missing_ok=True)


def _place(row: Row) -> str:
    """The output that a row is about; a failed row has none, and goes by its input."""
    return utf8(os.path.abspath(str(row["output"])) if row["output"] else f"\0{row['file']}")
