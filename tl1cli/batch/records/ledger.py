"""Keeps a metrics CSV complete across runs that are killed, repeated or run side by side.

Each row is appended to a hidden journal before its image gets its final name, so no image
exists without its row. At its end, a run merges the journal into the CSV and removes it.
Both steps hold a lock.
"""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tl1cli.batch.job import STDOUT, Job
from tl1cli.batch.records.table import Columns, Row, read_csv, utf8, write_csv
from tl1cli.batch.records.text import read_bytes
from tl1cli.batch.records.whereabouts import Whereabouts
from tl1cli.batch.writing.atomic import hidden_stem, is_device
from tl1cli.batch.writing.locks import locked
from tl1cli.errors import UsageError

_LAST_REQUIRED = "error"  # the columns after it are not in every CSV that users hold
_QUIET_WAIT, _LONGEST_WAIT = 2, 30  # seconds


class Ledger:
    """The rows of one CSV: those of other runs, and those of `jobs`."""

    def __init__(self, path: Path, columns: Columns, jobs: Sequence[Job], *, resume: bool) -> None:
        self.path = path
        self._columns = columns
        self._resume = resume
        self._is_stream = path == STDOUT or is_device(path)
        # The CSV of a single output needs no lock, and a Makefile's rule starts sooner without.
        is_private = not jobs[0].has_output_folder and path == jobs[0].metrics
        self._is_shared = not (self._is_stream or is_private)
        self._where = Whereabouts(STDOUT if self._is_stream else path, jobs)
        self.refusal: str | None = None
        """Why the file that is there cannot be merged, and will be replaced."""
        self.warn: Callable[[str], None] = lambda message: None
        self._parsed: tuple[bytes, dict[str, Row]] = (b"", {})
        self._own: dict[str, Row] = {}
        try:
            self._at_start = self._read()
        except UsageError as error:
            if resume:
                raise UsageError(
                    f"{error}. A resumed run keeps that file's rows: "
                    "correct it, move it away, or name another with --csv"
                ) from None
            self._at_start, self.refusal = {}, str(error)

    def earlier(self, job: Job) -> Row:
        """The row that another run left for this job's output; empty if none did."""
        return self._at_start.get(self._where.place(job), {})

    def add(self, job: Job, row: Row) -> Row:
        """Returns the row as it is kept."""
        kept = self._own[self._where.place(job)] = row | self._where.locations(job, row)
        return kept

    @contextmanager
    def journaling(self, row: Row) -> Iterator[None]:
        """Puts the row where any run finds it, even if this one is killed within the block."""
        with self._locked():
            if not self._is_stream:
                with self._hidden("journal").open("a", encoding="ascii") as journal:
                    journal.write("\n" + json.dumps({key: row.get(key) for key in self._columns}))
            yield

    def own_rows(self) -> list[Row]:
        return _in_order(self._own)

    def save(self, *, complete: bool) -> None:
        if not self._own:
            return
        with self._locked():
            write_csv(self.path, self._columns, _in_order(self._merged(complete)))
            if not self._is_stream:
                self._hidden("journal").unlink(missing_ok=True)
                with suppress(OSError):  # whoever waits for it sees that it has gone
                    self._hidden("lock").unlink()

    def _merged(self, complete: bool) -> dict[str, Row]:
        """Rows recorded since this run began win. Older ones stay only while they are true."""
        try:
            stored = self._read()
        except UsageError:  # it is not ours, and is replaced
            stored = self._at_start | self._where.by_place(self._read_journal())
        newer = {place: row for place, row in stored.items() if row != self._at_start.get(place)}
        older = {
            place: row
            for place, row in stored.items()
            if place not in self._own and (not complete or self._stays(place, row))
        }
        failures = {place: row for place, row in self._own.items() if row["status"] == "failed"}
        return older | self._own | newer | failures

    def _stays(self, place: str, row: Row) -> bool:
        is_wanted = self._resume or self._where.is_in_output_folder(place)
        return is_wanted and self._where.is_current(place, row)

    def _read(self) -> dict[str, Row]:
        if self._is_stream:
            return {}
        # In this order, nothing is missed if another run merges the two in between.
        journal = self._read_journal()
        # os.path answers False where pathlib raises, as in a locked folder.
        content = read_bytes(self.path) if os.path.isfile(self.path) else b""  # noqa: PTH113
        if content != self._parsed[0]:  # thousands of rows are not parsed again under the lock
            self._parsed = content, self._where.by_place(self._read_csv())
        return self._parsed[1] | self._where.by_place(journal)

    def _read_journal(self) -> list[Row]:
        rows = []
        with suppress(OSError):
            for line in self._hidden("journal").read_bytes().splitlines():
                with suppress(ValueError):  # cut short by a kill or a full disk
                    rows.append(dict.fromkeys(self._columns) | json.loads(line))
        return rows

    def _read_csv(self) -> list[Row]:
        names = list(self._columns)
        rows = read_csv(self.path, self._columns, required=names[: names.index(_LAST_REQUIRED) + 1])
        for row in rows:
            row["status"] = str(row["status"]).strip().lower()
            if not row["file"] or row["status"] not in ("ok", "skipped", "failed"):
                name = row["file"] or row["output"]
                raise UsageError(f"{self.path}: the row of {name} lacks a file or a valid status")
        return rows

    def _hidden(self, kind: str) -> Path:
        return self.path.with_name(f"{hidden_stem(self.path)}.{kind}")

    @contextmanager
    def _locked(self) -> Iterator[None]:
        if not self._is_stream:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as held:
            if self._is_shared:
                self._take_lock(held)
            yield

    def _take_lock(self, held: ExitStack) -> None:
        """A run holds it for a moment. One that holds it for long has been stopped, or hangs."""
        for wait in (_QUIET_WAIT, _LONGEST_WAIT):
            try:
                held.enter_context(locked(self._hidden("lock"), wait=wait))
                return
            except TimeoutError:
                if wait == _QUIET_WAIT:
                    self.warn(f"{self.path} is locked by another run; waiting {_LONGEST_WAIT} s")
            except OSError:  # such as another user's lock file; one run at a time still works
                return
        self.warn(f"{self.path} is still locked; going on, so the other run's rows may be lost")
        self._is_shared = False


def _in_order(rows: dict[str, Row]) -> list[Row]:
    return [rows[place] for place in sorted(rows, key=lambda at: (utf8(str(rows[at]["file"])), at))]
