"""Fits one treatment on the files of a run, for `tl1 fit` and for `denoise --together`."""

import os
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

from tl1cli.batch.job import STDOUT, Job, JobGroup, Outcome
from tl1cli.batch.records.table import Row
from tl1cli.batch.running.run import Runner
from tl1cli.batch.running.work import Failure, no_progress
from tl1cli.batch.writing.atomic import is_device
from tl1cli.cli.narrator import Narrator
from tl1cli.cli.solve_options import SolveOptions
from tl1cli.errors import Tl1Error, UsageError
from tl1cli.settings import Guide, Settings, unused_by
from tl1cli.tasks.solve import SolveTask

if TYPE_CHECKING:  # a run without a fit starts sooner without it
    from tl1cli.parameters import Parameters

_NAME = "parameters.toml"
_READ: Row = {"status": "ok"}  # one row for all, since there may be very many


def fitted_on(groups: Iterable[JobGroup], task: SolveTask, run: Runner) -> "Parameters":
    """In a worker, where a codec that crashes gives a message and Ctrl-C acts at once."""
    from tl1cli.tasks.fit import fit_on, picked

    with closing(run(partial(fit_on, task), [picked(groups)], progress=no_progress)) as results:
        [(_, result)] = results
    if isinstance(result, Failure):
        raise Tl1Error(f"nothing could be fitted: {result.reason}")
    return cast("Parameters", result)


def count_strangers(
    groups: Sequence[JobGroup], task: SolveTask, run: Runner, narrator: Narrator
) -> int:
    """Holds each group to the task's fit, warns of the files that differ, and counts them."""
    from tl1cli.tasks.fit import objections_to

    count = 0
    with closing(run(partial(objections_to, task), groups, progress=no_progress)) as results:
        for group, result in results:
            if isinstance(result, Failure):
                outcome = Outcome({"status": "failed", "error": result.reason})
            else:
                outcome = Outcome(_READ, warnings=result)
                count += len(group.jobs) if result else 0
            for job in group.jobs:
                narrator.finished(job.image.path, outcome)
            narrator.progress(len(narrator.rows))
    return count


def under(task: SolveTask, parameters: "Parameters", path: Path) -> SolveTask:
    """The task with a fit, which that file keeps. A second exposure is for the fit alone."""
    guide = None if task.guide == "second exposure" else task.guide
    flags = {"params": path, **task.flags}
    task = replace(
        task, settings=parameters.settings, parameters=parameters, guide=guide, flags=flags
    )
    task.check()
    return task


def without_guides(groups: Sequence[JobGroup]) -> list[JobGroup]:
    return [
        group._replace(jobs=[replace(job, guide=None) for job in group.jobs]) for group in groups
    ]


def files_beside_tables(jobs: Sequence[Job], csv: Path | None) -> list[Path]:
    """Where --together keeps its fit: one copy beside each CSV of the run."""
    is_file = csv is not None and csv != STDOUT and not is_device(csv)
    tables = [csv] if is_file else dict.fromkeys(job.metrics for job in jobs)
    paths = [_beside(table) for table in tables if table]
    if not paths:
        raise UsageError("--together writes its fit beside the CSV; name one with -o or --csv")
    return paths


def _beside(table: Path) -> Path:
    """As parameters.toml for metrics.csv, and a.parameters.toml for a.csv or a.metrics.csv."""
    stem = table.stem.removesuffix("metrics").removesuffix(".")
    return table.with_name(f"{stem}.{_NAME}" if stem else _NAME)


def stored_fit(paths: Sequence[Path], given: SolveOptions) -> "Parameters | None":
    """The fit of an earlier run, if this one resumes it."""
    existing = [path for path in paths if os.path.lexists(path)]
    if not (existing and (given.update or given.skip_existing)):
        return None
    from tl1cli.parameters import Parameters

    stored, *others = map(Parameters.load, existing)
    if not stored.fit:
        raise UsageError(f"{existing[0]} holds no fit, and --together would replace it; move it")
    for path, other in zip(existing[1:], others, strict=True):
        if other != stored:
            raise UsageError(
                f"{existing[0]} and {path} hold different fits; remove the one that is not to be "
                "used, or both"
            )
    return stored


def settings_to_refit(
    stored: "Parameters", path: Path, given: SolveOptions, guide: Guide | None
) -> Settings | None:
    """None if the stored fit is what was asked for. Settings that were left out stay as stored."""
    from tl1cli.batch.records.params import chosen_settings

    assert stored.fit
    asked = given.asked_settings
    earlier_guide = stored.fit.measured_from
    if not stored.differing(asked) and guide in (None, earlier_guide):
        return None
    if given.skip_existing:
        raise UsageError(
            f"{path} was fitted with other settings, and the outputs that exist rest on it; "
            "use --update to fit again and replace them"
        )
    if earlier_guide and not guide:
        raise UsageError(
            f"{path} was fitted with a {earlier_guide}; give that again, or remove the file"
        )
    unused = unused_by(asked.get("method", stored.settings.method))
    kept = {name: v for name, v in chosen_settings(stored.settings).items() if name not in unused}
    try:
        return Settings(**kept | asked)
    except UsageError as error:
        raise UsageError(f"{error} (with the settings in {path})") from None
