"""From the options of `denoise`, and of commands that share them, to a task and its job groups."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from tl1cli.batch.job import STDOUT, Job, JobGroup
from tl1cli.batch.planning.destinations import Destinations
from tl1cli.batch.planning.inputs import Input
from tl1cli.batch.planning.pairing import References
from tl1cli.cli import terminal
from tl1cli.cli.request import check_request, gather_inputs
from tl1cli.cli.solve_options import SolveOptions
from tl1cli.core import kernels
from tl1cli.core.cpus import usable_cpus
from tl1cli.errors import UsageError
from tl1cli.settings import LEAST_PAGES, SERIES_METHOD, chosen_guide
from tl1cli.tasks.solve import SolveTask
from tl1cli.tasks.sources import check_sigma_on_files

_Task = TypeVar("_Task", bound=SolveTask)

_BATCH = 200  # files


def task_for(
    given: SolveOptions, kind: type[_Task], flags: Mapping[str, object] | None = None, **own: Any
) -> _Task:
    """`own` are the task's further fields, and `flags` the options that they came from."""
    _check_options(given)
    fitted = given.parameters if given.parameters and given.parameters.tables else None
    if fitted and given.together:
        raise UsageError(f"{given.params} already treats all images alike; leave out --together")
    over_the_file = {"params": given.params, **given.flags} if fitted else {}
    return kind(
        settings=given.settings,
        parameters=fitted,
        quality=given.quality,
        max_pixels=given.max_pixels,
        alpha_is_data=given.alpha_is_data,
        dataset=given.dataset,
        history=given.history is not None,
        guide=chosen_guide(given.noise_from, given.sigma_map)[0],
        flags={**over_the_file, "format": given.format, **(flags or {})},
        **own,
    )


def partner_locations(given: SolveOptions, masks: Path | None = None) -> dict[str, Path | None]:
    """Where the files lie that go with the inputs, by the field of a job that they fill."""
    _, guides = chosen_guide(given.noise_from, given.sigma_map)
    return {"reference": given.reference, "mask": masks or given.mask, "guide": guides}


class InputsToRead:
    """The inputs of a command that writes no output for each, and holds only a few at a time."""

    def __init__(
        self, given: SolveOptions, task: SolveTask, writes: Sequence[tuple[Path, str]]
    ) -> None:
        """Raises UsageError unless what the command `writes` has a safe place."""
        locations = partner_locations(given)
        self.found = gather_inputs(
            given.inputs,
            given.files_from,
            exclude=locations.values(),
            dataset=given.dataset,
            pdf=given.pdf,
        )
        self._task = task
        self._cores = given.jobs
        self._partners = partners_in(locations, task, exclude=())
        check_request(
            inputs=[],
            partners=list(self._partners.values()),
            option_files=[given.params, given.files_from],
            images=writes,
        )
        for jobs in self._jobs():
            check_request(inputs=[job.image for job in jobs], images=writes)
        check_sigma_of(task, self.found.one_by_one())

    def batches(self) -> Iterator[list[JobGroup]]:
        for jobs in self._jobs():
            yield groups_of(paired(jobs, self._partners), self._task, self._cores)

    def _jobs(self) -> Iterator[list[Job]]:
        """In batches, which do not part files that may form one volume."""
        destinations = Destinations(None, self._task.tag)
        batch: list[Job] = []
        for image in self.found.one_by_one():
            job = Job(image, STDOUT, None, destinations.format_for(image), STDOUT)
            may_be_slice = self._task.joins_files or job.format == "dicom"
            if len(batch) >= _BATCH and not may_be_slice:
                yield batch
                batch = []
            batch.append(job)
        yield batch


def check_sigma_of(task: SolveTask, images: Iterable[Input]) -> None:
    settings = task.settings
    check_sigma_on_files(
        settings.sigma, images, data_range=settings.data_range, max_pixels=task.max_pixels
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
        kernels.are_used(settings)  # refuses --backend native where it was not built


def partners_in(
    locations: dict[str, Path | None], task: SolveTask, exclude: Iterable[Path]
) -> dict[str, References]:
    """The files in those of `partner_locations` that are given."""
    partners = {}
    for field, location in locations.items():
        if location is not None:
            role = task.guide if task.guide and field == "guide" else field
            partners[field] = References(location, exclude=exclude, role=role, dataset=task.dataset)
    return partners


def paired(jobs: list[Job], partners: dict[str, References]) -> list[Job]:
    for field, files in partners.items():
        found: list[Any] = [files.partner_or_fault(job.image) for job in jobs]
        jobs = [replace(job, **{field: one}) for job, one in zip(jobs, found, strict=True)]
    return jobs


def groups_of(jobs: Sequence[Job], task: SolveTask, cores: int | None) -> list[JobGroup]:
    """Without a flag that joins files, only the DICOM files of a 4-D scan belong together."""
    is_asked = task.joins_files
    is_open = task.settings.volume is None and not task.restores
    if not (is_asked or (is_open and sum(job.format == "dicom" for job in jobs) >= LEAST_PAGES)):
        return [JobGroup([job]) for job in jobs]
    from tl1cli.batch.planning.volumes import gather_scans, gather_volumes

    how: Any = {"max_pixels": task.max_pixels, "threads": cores or usable_cpus()}
    if is_asked:
        return gather_volumes(jobs, whole_series=not task.restores, **how)
    return gather_scans(jobs, **how)
