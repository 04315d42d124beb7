"""Plans, checks, runs and sums up `denoise` or a restoration command."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tl1cli.batch.job import Job, JobGroup
from tl1cli.batch.planning.destinations import Destinations
from tl1cli.batch.planning.inputs import Found
from tl1cli.batch.running.recorded import RecordedRun
from tl1cli.batch.running.run import runner
from tl1cli.cli import terminal, together
from tl1cli.cli.findings import findings, objections
from tl1cli.cli.narrator import Narrator, places, show_plan
from tl1cli.cli.preparing import (
    check_sigma_of,
    groups_of,
    paired,
    partner_locations,
    partners_in,
    task_for,
)
from tl1cli.cli.request import check_request, gather_inputs, plan_jobs
from tl1cli.cli.solve_options import SolveOptions
from tl1cli.core import kernels
from tl1cli.errors import UsageError
from tl1cli.formats.common.names import HOLD_FLOATS
from tl1cli.tasks.noise_map import path_for
from tl1cli.tasks.rows import ONLY_IN_JSON
from tl1cli.tasks.solve import SolveTask

_LARGE_JOB = 2 << 20  # bytes of input


def launch(
    given: SolveOptions,
    kind: type[SolveTask],
    *,
    masks: Path | None = None,
    reads: Sequence[Path | None] = (),
    **own: Any,
) -> None:
    """`own` are the task's further fields, and `reads` the files that they came from.

    `masks`, a file or a folder paired by name, gives each job its `mask`.
    """
    task = task_for(given, kind, **own)
    task.check()
    locations = partner_locations(given, masks)
    exclude = [given.out, *locations.values()]
    found = gather_inputs(
        given.inputs, given.files_from, exclude=exclude, dataset=given.dataset, pdf=given.pdf
    )
    jobs = _planned_jobs(given, task, found)
    partners = partners_in(locations, task, exclude={job.output_root for job in jobs})
    check_sigma_of(task, found.images)
    narrator = Narrator(quiet=given.quiet)
    run = runner(narrator, cores=given.jobs, scheduler=given.scheduler)

    fit_files = together.files_beside_tables(jobs, given.csv) if given.together else []
    if stored := together.stored_fit(fit_files, given):
        if settings := together.settings_to_refit(stored, fit_files[0], given, task.guide):
            narrator.warn(f"{fit_files[0]} has other settings than these, so tl1 fits again")
            task = replace(task, settings=settings)
            task.check()
            stored = None
        else:
            task = together.under(task, stored, fit_files[0])
        jobs = _planned_jobs(given, task, found)  # the file's settings may ask for other outputs
    groups = groups_of(paired(jobs, partners), task, given.jobs)
    if fit_files and not stored:
        task = together.under(task, together.fitted_on(groups, task, run), fit_files[0])
    if locations["guide"] and not task.guide:
        groups = together.without_guides(groups)
    batch = RecordedRun(
        task,
        groups,
        csv=given.csv,
        history=given.history,
        existing="update" if given.update else "skip" if given.skip_existing else "replace",
        cores=given.jobs,
    )
    maps = [(job.noise_map, job.image.path) for job in batch.jobs if job.noise_map]
    check_request(
        inputs=found.images,
        partners=list(partners.values()),
        option_files=[given.params, given.files_from, *reads],
        jobs=batch.jobs,
        tables=[
            *batch.tables(),
            *((path, "the parameter file") for path in fit_files),
            *([(given.report, "the report")] if given.report else []),
        ],
        images=[(path, f"the noise map of {source}") for path, source in maps],
        as_json=given.as_json,
    )
    tables = [path for path, _ in batch.tables()]
    if given.dry_run:
        show_plan(batch.jobs, tables, as_json=given.as_json, quiet=given.quiet)
        return

    for path in fit_files:  # before any output that rests on it
        if task.parameters and not (stored and path.exists()):
            task.parameters.save(path)
    if not (kernels.available() or given.scheduler or task.settings.backend == "numpy"):
        _warn_if_large(batch.waiting())
    if given.as_json:
        narrator.json_keys = [*batch.columns, *ONLY_IN_JSON, "stale"]
    with narrator.watching(len(batch.waiting())):
        batch.run(narrator, run)
    if given.report:
        _write_report(given.report, batch, groups, task, given)
    narrator.conclude(
        task.tag.capitalize(),
        found.passed_over,
        found.about_pdfs,
        *findings(narrator, task, has_report=given.report is not None),
        narrator.outputs(batch.jobs),
        places("CSV", tables),
        places("Parameters, as fitted before" if stored else "Parameters", fit_files),
        places("Report", [given.report] if given.report else []),
        objections=objections(narrator.rows, task.settings) if given.strict else (),
    )


def _planned_jobs(given: SolveOptions, task: SolveTask, found: Found) -> list[Job]:
    floats = bool(task.settings.dtype)
    destinations = Destinations(
        given.out, task.tag, given.format, lossless=task.settings.deblock, floats=floats
    )
    jobs = plan_jobs(destinations, found, given.quality)
    if floats and jobs[0].format not in HOLD_FLOATS:
        raise UsageError(f"{jobs[0].format} cannot hold --dtype float32; write a .tif or .npy")
    if task.settings.noise_map:
        return [replace(job, noise_map=path_for(job)) for job in jobs]
    return jobs


def _warn_if_large(jobs: Sequence[Job]) -> None:
    files = filter(None, (job.image.file for job in jobs))
    present = filter(Path.exists, files)  # one that has gone fails in its own turn
    if sum(_LARGE_JOB if file.is_dir() else file.stat().st_size for file in present) >= _LARGE_JOB:
        terminal.warning(
            "the C kernels were not built, so this will take many times longer; "
            "reinstall with GCC or Clang, or give --backend numpy to go on without this warning"
        )


def _write_report(
    path: Path, batch: RecordedRun, groups: Sequence[JobGroup], task: SolveTask, given: SolveOptions
) -> None:
    from tl1cli.report.run import ReportEntry, Slices, write_report

    volumes = {
        jobs[len(jobs) // 2].output: Slices([(j.image.source, j.output) for j in jobs], series)
        for jobs, series in groups
        if series
    }
    entries = [
        ReportEntry(
            outcome.row,
            job.image.source,
            None if outcome.row["status"] == "failed" else job.target or outcome.draft,
            outcome.warnings,
            volumes.get(job.output),
        )
        for job, outcome in batch.finished
    ]
    with terminal.ProgressBar(1, "report", quiet=given.quiet) as bar:
        write_report(
            path,
            entries,
            command=task.command,
            alpha_is_data=task.alpha_is_data,
            data_range=task.settings.data_range,
            max_pixels=task.max_pixels,
            dataset=task.dataset,
            cores=given.jobs,
            progress=bar.update,
        )
