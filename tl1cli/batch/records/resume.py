"""Decides what a resumed run keeps, scores again and makes again."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from tl1cli.batch.job import Job, JobGroup, Outcome
from tl1cli.batch.records import provenance
from tl1cli.batch.records.table import Row
from tl1cli.batch.writing.outputs import exists_already
from tl1cli.core.threads import on_threads

_SCORES = ("psnr_input", "ssim_input", "psnr", "ssim", "reference_hash")
_REASONS = {
    provenance.SETTINGS: "was made with other settings ({settings})",
    provenance.INPUT: "was made from an input that has changed since",
    provenance.OUTPUT: "has changed since it was recorded",
    provenance.NOISE_MAP: "lacks its noise map",
}


class Resumption(NamedTuple):
    earlier: Callable[[Job], Row]
    settings: str
    replace_stale: bool

    def decide(self, groups: Sequence[JobGroup], threads: int) -> list[JobGroup]:
        """The groups, with `skip`, `stale` and `rescore` set on their jobs."""
        return list(on_threads(self._decide_group, groups, threads))

    def _decide_group(self, group: JobGroup) -> JobGroup:
        inputs = cache(lambda: provenance.input_hash(group))
        return group._replace(jobs=[self._decide_job(job, inputs) for job in group.jobs])

    def _decide_job(self, job: Job, inputs: Callable[[], str | None]) -> Job:
        row = self.earlier(job)
        # After a failure, a file under the output's name is from a still earlier run.
        if not exists_already(job) or row.get("status") == "failed":
            return job
        if row.get("settings"):
            job = replace(job, stale=provenance.staleness(job, row, self.settings, inputs()))
        if job.stale and self.replace_stale:
            return job
        rescore = job.reference is not None and (
            row.get("psnr") is None
            or _pixels_changed(job)
            or row.get("reference_hash") != provenance.content_hash(job.reference)
        )
        return replace(job, skip=True, rescore=rescore)

    def skipped(self, job: Job, outcome: Outcome) -> Outcome:
        """Adds what is still true of the earlier row, and says what is not."""
        row, warnings = self.earlier(job), list(outcome.warnings)
        if job.stale:
            reasons = [text.format_map(row) for word, text in _REASONS.items() if word in job.stale]
            warnings.append(f"its output is out of date: it {' and '.join(reasons)}; use --update")
        elif self.replace_stale and not row.get("settings"):
            warnings.append("nothing records what made its output, which is kept")
        reference = outcome.row.get("reference_hash")
        if reference and row.get("reference_hash") not in (None, reference):
            warnings.append("its reference has changed, so it was scored again")
        if job.rescore or _pixels_changed(job):
            row = row | dict.fromkeys(_SCORES)
        row = row | {"error": None, "stale": job.stale} | outcome.row
        return replace(outcome, row=row, warnings=warnings)


def _pixels_changed(job: Job) -> bool:
    return any(reason in (job.stale or "") for reason in (provenance.INPUT, provenance.OUTPUT))
