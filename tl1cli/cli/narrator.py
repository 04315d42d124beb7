"""Tells the user how a batch is going, and how it went."""

import re
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tl1cli.batch.job import STDOUT, Job, Outcome
from tl1cli.batch.records.table import Row, json_line
from tl1cli.cli import terminal
from tl1cli.cli.terminal import REPEATS, ProgressBar, counted
from tl1cli.formats.common.target import is_about_every_file


class Narrator:
    """The `Observer` of a batch. With `json_keys`, each file also gets a line of JSON."""

    def __init__(self, *, quiet: bool, json_keys: Sequence[str] | None = None) -> None:
        self.rows: list[Row] = []
        self._quiet = quiet
        self.json_keys = json_keys
        self._warned: Counter[str] = Counter()
        self._example: dict[str, str] = {}
        self._said: set[str] = set()
        self._start = time.monotonic()

    @contextmanager
    def watching(self, total: int) -> Iterator[None]:
        """Shows progress through `total` files for the length of the block."""
        try:
            with ProgressBar(total, "file", quiet=self._quiet) as self._bar:
                yield
        except KeyboardInterrupt:
            terminal.note(f"Interrupted after {counted(len(self.rows), 'file')}.")
            raise
        for kind, count in self._warned.items():
            if count > REPEATS:
                more = counted(count - REPEATS, "more file")
                self.warn(f"likewise {more}, such as {self._example[kind]}")

    def progress(self, done: float) -> None:
        self._bar.update(done)

    def warn(self, message: str) -> None:
        terminal.warning(message)

    def emit(self, data: bytes) -> None:
        terminal.emit(data)

    def finished(self, image: Path, outcome: Outcome) -> None:
        row = outcome.row
        self.rows.append(row)
        name = "standard input" if image == STDOUT else image
        if row["status"] == "failed":
            terminal.error(f"{name}: {row['error']}")
        for kind, message in {_kind(message): message for message in outcome.warnings}.items():
            if is_about_every_file(message):
                self._say_once(message)
                continue
            self._warned[kind] += 1
            self._example[kind] = f"{name}: {message}"
            if self._warned[kind] <= REPEATS:
                self.warn(f"{name}: {message}")
        if self.json_keys:
            record = {key: row.get(key) for key in self.json_keys}
            self.emit(
                json_line({**record, "input": str(image), "warnings": list(outcome.warnings)})
            )

    def _say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self.warn(message)

    def conclude(
        self, verb: str, passed_over: int, *sentences: str, objections: Sequence[str] = ()
    ) -> None:
        """Prints the closing summary. Exits with status 1 if a file failed, or on objections."""
        for objection in objections:
            terminal.error(objection)
        statuses = Counter(row["status"] for row in self.rows)
        # A file that misses a --min-* has failed, but was scored all the same.
        done = sum(
            row["status"] == "ok" or (row["status"] == "failed" and row.get("psnr") is not None)
            for row in self.rows
        )
        counts = [
            f"{verb} {counted(done, 'image')} in {time.monotonic() - self._start:.1f} s",
            statuses["skipped"] and f"{statuses['skipped']} skipped",
            statuses["failed"] and f"{statuses['failed']} failed",
            passed_over and f"{counted(passed_over, 'hidden or non-image file')} passed over",
        ]
        if not self._quiet:
            for sentence in (", ".join(str(count) for count in counts if count), *sentences):
                if sentence:
                    terminal.note(sentence)
        if statuses["failed"] or objections:
            sys.exit(1)

    def mean(self, column: str) -> float | None:
        values = [value for row in self.rows if isinstance(value := row.get(column), float)]
        return sum(values) / len(values) if values else None

    def outputs(self, jobs: Sequence[Job]) -> str:
        """The sentence on where the images are."""
        written = {row["output"] for row in self.rows}
        return places("Output", [job.output_root for job in jobs if str(job.output) in written])


def places(label: str, paths: Sequence[Path]) -> str:
    """A sentence such as "Output: a, b and 3 more"; empty if no path is a file."""
    names = [str(path) for path in dict.fromkeys(paths) if path != STDOUT]
    more = f" and {len(names) - 2} more" if len(names) > 2 else ""
    return f"{label}: {', '.join(names[:2])}{more}" if names else ""


def show_plan(jobs: Sequence[Job], tables: Sequence[Path], *, as_json: bool, quiet: bool) -> None:
    """What --dry-run prints."""
    if as_json:
        terminal.emit(b"".join(json_line(_planned(job)) for job in jobs))
    else:
        terminal.emit_lines(f"{job.image.path} -> {job.output}{_remark(job)}" for job in jobs)
    if not quiet:
        images = counted(sum(not job.skip for job in jobs), "image")
        terminal.note(f"Dry run: {images} would be written. {places('CSV', tables)}".strip())


def _remark(job: Job) -> str:
    remarks = ["exists, skipped"] if job.skip else []
    remarks += [f"out of date: {job.stale}"] if job.stale else []
    return f" ({'; '.join(remarks)})" if remarks else ""


def _planned(job: Job) -> Row:
    return {
        "file": job.image.label,
        "output": str(job.output),
        "status": "skipped" if job.skip else "planned",
        "input": str(job.image.path),
        "stale": job.stale,
    }


def _kind(message: str) -> str:
    """What a warning has in common with its like: its first words, without numbers and names."""
    return " ".join(re.findall(r"(?<!\S)[A-Za-z-]+(?=[,:;]?(?:\s|$))", message)[:6])
