"""Plans, checks, runs and sums up `denoise` or a restoration command."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tl1cli.batch.job import STDOUT, Job, Lot
from tl1cli.batch.planning.destinations import Destinations
from tl1cli.batch.planning.pairing import References
from tl1cli.batch.running.recorded import RecordedRun
from tl1cli.batch.running.run import runner
from tl1cli.cli import terminal
from tl1cli.cli.findings import findings
from tl1cli.cli.narrator import Narrator, places, show_plan
from tl1cli.cli.request import check_request, gather_inputs, plan_jobs
from tl1cli.cli.solve_options import SolveOptions
from tl1cli.core import kernels
from tl1cli.core.cpus import usable_cpus
from tl1cli.errors import UsageError
from tl1cli.settings import LEAST_PAGES, SERIES_METHOD, chosen_guide
from tl1cli.tasks.noise_map import path_for
from tl1cli.tasks.rows import ONLY_IN_JSON
from tl1cli.tasks.solve import SolveTask
from tl1cli.tasks.sources import check_sigma_on_files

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
    _check_options(given)
    masks = masks or given.mask
    guide, guides = chosen_guide(given.noise_from, given.sigma_map)
    task = kind(
        settings=given.settings,
        quality=given.quality,
        max_pixels=given.max_pixels,
        alpha_is_data=given.alpha_is_data,
        dataset=given.dataset,
        history=given.history is not None,
        guide=guide,
        **own,
    )
    task.check()
    exclude = [given.out, given.reference, masks, guides]
    found = gather_inputs(given.inputs, given.files_from, exclude=exclude, dataset=given.dataset)
    jobs = plan_jobs(Destinations(given.out, task.tag, given.format), found, given.quality)
    locations = {"reference": given.reference, "mask": masks, "guide": guides}
    jobs, partners = _paired(jobs, task, locations)
    lots = _lots(jobs, task, given.jobs)
    batch = RecordedRun(
        task,
        lots,
        csv=given.csv,
        history=given.history,
        existing="update" if given.update else "skip" if given.skip_existing else "replace",
        cores=given.jobs,
    )
    maps = batch.jobs if task.settings.noise_map else ()
    check_request(
        inputs=found.images,
        partners=partners,
        option_files=[given.params, given.files_from, *reads],
        jobs=batch.jobs,
        tables=[*batch.tables(), *([(given.report, "the report")] if given.report else [])],
        images=[(path_for(job), f"the noise map of {job.image.path}") for job in maps],
        as_json=given.as_json,
    )
    sigma = task.settings.sigma
    data_range = task.settings.data_range
    check_sigma_on_files(sigma, found.images, data_range=data_range, max_pixels=task.max_pixels)
    tables = [path for path, _ in batch.tables()]
    if given.dry_run:
        show_plan(batch.jobs, tables, as_json=given.as_json, quiet=given.quiet)
        return

    if not (kernels.available() or given.scheduler or task.settings.backend == "numpy"):
        _warn_if_large(batch.waiting())
    json_keys = [*batch.columns, *ONLY_IN_JSON, "stale"] if given.as_json else None
    narrator = Narrator(quiet=given.quiet, json_keys=json_keys)
    with narrator.watching(len(batch.waiting())):
        batch.run(narrator, runner(narrator, cores=given.jobs, scheduler=given.scheduler))
    if given.report:
        _write_report(given.report, batch, lots, task, given)
    narrator.conclude(
        task.tag.capitalize(),
        found.passed_over,
        *findings(narrator, task, has_report=given.report is not None),
        narrator.outputs(batch.jobs),
        places("CSV", tables),
        places("Report", [given.report] if given.report else []),
    )


def _check_options(given: SolveOptions) -> None:
    settings = given.settings
    if given.update and given.skip_existing:
        raise UsageError("--update replaces outputs and --skip-existing never does; leave one out")
    if given.report == STDOUT:
        raise UsageError("the report is a file; try --report report.html")
    if given.scheduler is not None and not given.scheduler.strip():
        raise UsageError("--scheduler is empty; type --scheduler tcp://HOST:PORT")
    if settings.effort != "normal" and settings.method not in ("tl1-patch", SERIES_METHOD, "auto"):
        terminal.warning(
            f"--effort has no effect on --method {settings.method}; use --method tl1-patch or auto"
        )
    if not given.scheduler:
        kernels.serve(settings)  # refuses --backend native where it was not built


def _warn_if_large(jobs: Sequence[Job]) -> None:
    files = filter(None, (job.image.file for job in jobs))
    present = filter(Path.exists, files)  # one that has gone fails in its own turn
    if sum(_LARGE_JOB if file.is_dir() else file.stat().st_size for file in present) >= _LARGE_JOB:
        terminal.warning(
            "the C kernels were not built, so this will take many times longer; "
            "reinstall with GCC or Clang, or give --backend numpy to go on without this warning"
        )


def _paired(
    jobs: list[Job], task: SolveTask, locations: dict[str, Path | None]
) -> tuple[list[Job], list[References]]:
    """The jobs with their partners. `locations` says where those of each field of a job lie."""
    homes = {job.home for job in jobs}
    partners = []
    for field, location in locations.items():
        if location is None:
            continue
        role = task.guide if task.guide and field == "guide" else field
        partners.append(References(location, exclude=homes, role=role, dataset=task.dataset))
        found: list[Any] = [partners[-1].partner_or_fault(job.image) for job in jobs]
        jobs = [replace(job, **{field: one}) for job, one in zip(jobs, found, strict=True)]
    return jobs, partners


def _lots(jobs: Sequence[Job], task: SolveTask, cores: int | None) -> list[Lot]:
    """Without a flag that joins files, only the DICOM files of a 4-D scan belong together."""
    is_asked = task.joins_files
    is_open = task.settings.volume is None and not task.restores
    if not (is_asked or (is_open and sum(job.format == "dicom" for job in jobs) >= LEAST_PAGES)):
        return [Lot([job]) for job in jobs]
    from tl1cli.batch.planning.volumes import gather_scans, gather_volumes

    how: Any = {"max_pixels": task.max_pixels, "threads": cores or usable_cpus()}
    if is_asked:
        return gather_volumes(jobs, whole_series=not task.restores, **how)
    return gather_scans(jobs, **how)


def _write_report(
    path: Path, batch: RecordedRun, lots: Sequence[Lot], task: SolveTask, given: SolveOptions
) -> None:
    from tl1cli.report.run import Entry, Slices, write_report

    volumes = {
        jobs[len(jobs) // 2].output: Slices([(j.image.source, j.output) for j in jobs], series)
        for jobs, series in lots
        if series
    }
    entries = [
        Entry(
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
