"""A run that keeps a CSV: which jobs it must do, and the tables that record them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Protocol

from tl1cli.batch.ledger import Ledger
from tl1cli.batch.nested import mark_nested_outputs
from tl1cli.batch.plan import STDOUT, Job
from tl1cli.batch.pool import Share
from tl1cli.batch.run import Observer, Outcome, exists_already, publish, row_of, running
from tl1cli.batch.table import Columns, Row, csv_bytes, write_csv


class Task(Protocol):
    """What a command does to one input. Of a skipped job it only makes the scores."""

    @property
    def columns(self) -> Columns: ...
    @property
    def history_columns(self) -> Sequence[str]: ...
    def __call__(self, job: Job, share: Share) -> Outcome: ...


class RecordedRun:
    """Reads what earlier runs left, and writes nothing until `run`."""

    def __init__(
        self,
        task: Task,
        jobs: Sequence[Job],
        *,
        csv: Path | None,
        history: Path | None,
        skip_existing: bool,
    ) -> None:
        self._task = task
        self._csv = csv
        self._history_path = history
        self._history: list[Row] = []
        tables = dict.fromkeys(csv or job.metrics for job in jobs)
        self.ledgers = {
            path: Ledger(path, task.columns, resume=skip_existing) for path in tables if path
        }
        self.jobs = [replace(job, skip=skip_existing and self._is_done(job)) for job in jobs]

    def tables(self) -> Iterator[tuple[Path, str]]:
        """The CSV files to be written, as `check_writes` takes them."""
        yield from ((path, "the CSV") for path in self.ledgers)
        if self._history_path:
            yield self._history_path, "the history"

    def waiting(self) -> list[Job]:
        """The jobs that need a worker. A skipped one does if its scores are missing."""
        return [job for job in self.jobs if self._needs_worker(job)]

    def run(self, observer: Observer, *, cores: int | None, scheduler: str | None) -> None:
        """Saves the finished rows however the run ends."""
        if self._csv:  # otherwise metrics.csv is the mark
            mark_nested_outputs(self.waiting())
        complete = False
        try:
            for job in self.jobs:
                if not self._needs_worker(job):
                    self._record(job, Outcome(row_of(job, "skipped")), observer)
            jobs = self.waiting()
            with running(self._task, jobs, observer, cores=cores, scheduler=scheduler) as finished:
                for job, outcome in finished:
                    self._record(job, outcome, observer)
            complete = True
        finally:
            self._save(observer, complete=complete)

    def _ledger(self, job: Job) -> Ledger | None:
        path = self._csv or job.metrics
        return self.ledgers[path] if path else None

    def _earlier(self, job: Job) -> Row:
        ledger = self._ledger(job)
        return (ledger and ledger.earlier(job)) or {}

    def _is_done(self, job: Job) -> bool:
        # After a failure, a file under the output's name is from a still earlier run.
        return exists_already(job) and self._earlier(job).get("status") != "failed"

    def _needs_worker(self, job: Job) -> bool:
        return not job.skip or (
            job.reference is not None and self._earlier(job).get("psnr") is None
        )

    def _record(self, job: Job, outcome: Outcome, observer: Observer) -> None:
        if job.skip:
            outcome = replace(outcome, row={**self._earlier(job), "error": None, **outcome.row})
        ledger = self._ledger(job)
        if ledger:
            ledger.add(outcome.row)  # now, since Ctrl-C may come just after the image is in place
        outcome = publish(
            job, outcome, observer, ledger.journal if ledger and not job.skip else None
        )
        if ledger:
            ledger.add(outcome.row)
        self._history += outcome.history
        observer.finished(job.image.path, outcome)

    def _save(self, observer: Observer, *, complete: bool) -> None:
        with ExitStack() as each:  # a table that cannot be written must not cost the others
            if self._history_path and (complete or self._history):
                each.callback(self._save_history, self._history_path, observer)
            for path, ledger in self.ledgers.items():
                if path == STDOUT:
                    each.callback(
                        observer.emit, csv_bytes(self._task.columns, ledger.rows(complete=complete))
                    )
                else:
                    each.callback(ledger.save, complete=complete)

    def _save_history(self, path: Path, observer: Observer) -> None:
        steps = sorted(self._history, key=itemgetter("file"))
        if path == STDOUT:
            observer.emit(csv_bytes(self._task.history_columns, steps))
        elif steps or not all(job.skip for job in self.jobs):
            write_csv(path, self._task.history_columns, steps)
