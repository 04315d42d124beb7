"""A run that keeps a CSV: which jobs it must do, and the tables that record them."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, nullcontext
from dataclasses import replace
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Literal, Protocol

from tl1cli import __version__
from tl1cli.batch.job import STDOUT, Job, JobGroup, Outcome
from tl1cli.batch.planning.hazards import mark_nested_outputs
from tl1cli.batch.records import provenance, whereabouts
from tl1cli.batch.records.ledger import Ledger
from tl1cli.batch.records.resume import Resumption
from tl1cli.batch.records.table import Columns, Row, csv_bytes, write_csv
from tl1cli.batch.running.run import Observer, Runner, carry_out, leaving_no_drafts, or_failed
from tl1cli.batch.running.work import Progress, Share
from tl1cli.batch.writing.outputs import publish
from tl1cli.core.cpus import usable_cpus

Existing = Literal["replace", "skip", "update"]


class Task(Protocol):
    """What a command does to its inputs."""

    @property
    def columns(self) -> Columns: ...
    @property
    def later_columns(self) -> Columns: ...
    @property
    def history_columns(self) -> Sequence[str]: ...
    @property
    def description(self) -> str:
        """The command and all settings that decide its outputs, in one line."""

    def command_for(self, group: JobGroup, job: Job) -> str:
        """The command that makes the job's output again."""

    def __call__(self, group: JobGroup, share: Share) -> list[Outcome]:
        """One for each job that is due. Of a skipped job it only makes the scores."""

    def splits(self, job: Job) -> bool:
        """Whether the job is for `in_parts`, which the parent calls, and not for one worker."""

    def in_parts(
        self, job: Job, run: Runner, progress: Progress, warn: Callable[[str], None]
    ) -> Outcome: ...


def columns_of(task: Task) -> Columns:
    """Those of its CSV, in the order in which they were released."""
    return {**task.columns, **provenance.COLUMNS, **whereabouts.COLUMNS, **task.later_columns}


class RecordedRun:
    """Reads what earlier runs left, and writes nothing until `run`."""

    def __init__(
        self,
        task: Task,
        groups: Sequence[JobGroup],
        *,
        csv: Path | None,
        history: Path | None,
        existing: Existing,
        cores: int | None,
    ) -> None:
        self.columns = columns_of(task)
        self.finished: list[tuple[Job, Outcome]] = []
        self._task = task
        self._csv = csv
        self._history_path = history
        by_table = defaultdict(list)
        for job in (job for group in groups for job in group.jobs):
            if path := csv or job.metrics:
                by_table[path].append(job)
        resume = existing != "replace"
        self._ledgers = {
            path: Ledger(path, self.columns, jobs, resume=resume) for path, jobs in by_table.items()
        }
        self._resumption = Resumption(self._earlier, task.description, existing == "update")
        if resume:
            groups = self._resumption.decide(groups, cores or usable_cpus())
        self.jobs = [job for group in groups for job in group.jobs]
        self._group_of = {job.output: group for group in groups for job in group.jobs}
        self._groups = [group for group in groups if not all(job.skip for job in group.jobs)]
        self._groups += [JobGroup([job]) for job in self.jobs if job.rescore]

    def tables(self) -> Iterator[tuple[Path, str]]:
        """The CSV files to be written, as `check_writes` takes them."""
        yield from ((path, "the CSV") for path in self._ledgers)
        if self._history_path:
            yield self._history_path, "the history"

    def waiting(self) -> list[Job]:
        return [job for group in self._groups for job in group.due]

    def run(self, observer: Observer, run: Runner) -> None:
        """Saves the finished rows however the run ends."""
        if self._csv:  # otherwise metrics.csv is the mark
            mark_nested_outputs(self.waiting())
        for ledger in self._ledgers.values():
            ledger.warn = observer.warn
            if ledger.refusal:
                observer.warn(f"{ledger.refusal}; that file is replaced, and its rows are not kept")
        complete = False
        try:
            with leaving_no_drafts(self.jobs), closing(self._outcomes(observer, run)) as outcomes:
                for job, outcome in outcomes:
                    self._record(job, outcome, observer)
            complete = True
        finally:
            self._save(observer, complete=complete)

    def _outcomes(
        self, observer: Observer, run: Runner
    ) -> Generator[tuple[Job, Outcome], None, None]:
        for job in self.jobs:
            if job.skip and not job.rescore:
                yield job, Outcome(job.row("skipped"))
        task = self._task
        whole = [group for group in self._groups if not task.splits(group.jobs[0])]
        split = [group for group in self._groups if task.splits(group.jobs[0])]
        yield from carry_out(partial(_with_provenance, task), whole, run, observer.progress)
        for done, group in enumerate(split, start=len(self.waiting()) - len(split)):

            def progress(fraction: float, done: int = done) -> None:
                observer.progress(done + fraction)

            [job], inputs = group.jobs, provenance.watch_inputs(group)
            outcome = or_failed(job, partial(task.in_parts, job, run, progress, observer.warn))
            yield job, provenance.stamped(job, outcome, task.description, inputs)

    def _ledger(self, job: Job) -> Ledger | None:
        path = self._csv or job.metrics
        return self._ledgers[path] if path else None

    def _earlier(self, job: Job) -> Row:
        return ledger.earlier(job) if (ledger := self._ledger(job)) else {}

    def _record(self, job: Job, outcome: Outcome, observer: Observer) -> None:
        ledger = self._ledger(job)
        if job.skip:
            outcome = self._resumption.skipped(job, outcome)
        else:
            command = self._task.command_for(self._group_of[job.output], job)
            made_by: Row = {"version": __version__, "command": command}
            outcome = replace(outcome, row=outcome.row | made_by)
            outcome = or_failed(job, partial(self._publish, job, outcome, observer))
        if ledger:
            outcome = replace(outcome, row=ledger.add(job, outcome.row))
        self.finished.append((job, outcome))
        observer.finished(job.image.path, outcome)

    def _publish(self, job: Job, outcome: Outcome, observer: Observer) -> Outcome:
        ledger = self._ledger(job)
        with ledger.journaling(ledger.add(job, outcome.row)) if ledger else nullcontext():
            return publish(job, outcome, observer.emit)

    def _save(self, observer: Observer, *, complete: bool) -> None:
        steps = [step for _, outcome in self.finished for step in outcome.history]
        with ExitStack() as each:  # a table that cannot be written must not cost the others
            if self._history_path and (complete or steps):
                each.callback(self._save_history, self._history_path, steps, observer)
            for path, ledger in self._ledgers.items():
                if path == STDOUT:
                    each.callback(observer.emit, csv_bytes(self.columns, ledger.own_rows()))
                else:
                    each.callback(ledger.save, complete=complete)

    def _save_history(self, path: Path, steps: list[Row], observer: Observer) -> None:
        steps.sort(key=itemgetter("file"))
        if path == STDOUT:
            observer.emit(csv_bytes(self._task.history_columns, steps))
        elif steps or not all(job.skip for job in self.jobs):
            write_csv(path, self._task.history_columns, steps)


def _with_provenance(task: Task, group: JobGroup, share: Share) -> list[Outcome]:
    inputs = provenance.watch_inputs(group)
    pairs = zip(group.due, task(group, share), strict=True)
    return [provenance.stamped(job, outcome, task.description, inputs) for job, outcome in pairs]
