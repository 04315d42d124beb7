"""Plans, checks, runs and sums up `denoise` or a restoration command."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tl1cli.batch.pages import check_sigma_on_files
from tl1cli.batch.pairing import References
from tl1cli.batch.plan import Layout
from tl1cli.batch.recorded import RecordedRun
from tl1cli.cli import terminal
from tl1cli.cli.narrator import Narrator, places, show_plan
from tl1cli.cli.request import check_request, gather_inputs, plan_jobs
from tl1cli.cli.solve_options import SolveOptions
from tl1cli.core import kernels
from tl1cli.errors import UsageError
from tl1cli.tasks.rows import JSON_KEYS
from tl1cli.tasks.solve import SolveTask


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
    settings = given.settings
    if given.scheduler is not None and not given.scheduler.strip():
        raise UsageError("--scheduler is empty; type --scheduler tcp://HOST:PORT")
    if not given.scheduler:
        kernels.serve(settings)  # refuses --backend native where it was not built
    task = kind(
        settings=settings,
        quality=given.quality,
        max_pixels=given.max_pixels,
        history=given.history is not None,
        **own,
    )

    exclude = [given.out, given.reference, masks]
    found = gather_inputs(given.inputs, given.files_from, exclude=exclude)
    jobs = plan_jobs(Layout(given.out, task.tag, given.format), found, given.quality)
    homes = {job.home for job in jobs}
    partners = []
    if given.reference is not None:
        partners.append(References(given.reference, exclude=homes))
        jobs = [replace(job, reference=partners[-1].partner_or_fault(job.image)) for job in jobs]
    if masks is not None:
        partners.append(References(masks, exclude=homes, role="mask"))
        jobs = [replace(job, mask=partners[-1].partner_or_fault(job.image)) for job in jobs]
    batch = RecordedRun(
        task, jobs, csv=given.csv, history=given.history, skip_existing=given.skip_existing
    )
    check_request(
        inputs=found.images,
        partners=partners,
        option_files=[given.params, given.files_from, *reads],
        jobs=batch.jobs,
        tables=batch.tables(),
        as_json=given.as_json,
    )
    check_sigma_on_files(
        settings.sigma, found.images, data_range=settings.data_range, max_pixels=given.max_pixels
    )
    tables = [path for path, _ in batch.tables()]
    if given.dry_run:
        show_plan(batch.jobs, tables, as_json=given.as_json, quiet=given.quiet)
        return

    narrator = Narrator(quiet=given.quiet, json_keys=JSON_KEYS if given.as_json else None)
    with narrator.watching(len(batch.waiting())):
        batch.run(narrator, cores=given.jobs, scheduler=given.scheduler)
    where = (narrator.outputs(batch.jobs), places("CSV", tables))
    verb = task.tag.capitalize()
    narrator.conclude(verb, found.passed_over, _unchanged(narrator), _gain(narrator), *where)


def _unchanged(narrator: Narrator) -> str:
    count = sum(row.get("sigma") == 0 and row.get("mu") is None for row in narrator.rows)
    images = terminal.counted(count, "image")
    return f"No noise found in {images}, left unchanged; --sigma overrides that" if count else ""


def _gain(narrator: Narrator) -> str:
    means = [
        f"{name.upper()} {before:{style}} -> {after:{style}}{unit}"
        for name, style, unit in (("psnr", ".2f", " dB"), ("ssim", ".4f", ""))
        if (before := narrator.mean(f"{name}_input")) is not None
        and (after := narrator.mean(name)) is not None
    ]
    return f"Mean {', '.join(means)}" if means else ""
