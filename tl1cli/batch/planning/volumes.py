"""Finds the volumes that single-page files form."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from tl1cli.batch.job import Job, JobGroup
from tl1cli.core.threads import on_threads
from tl1cli.errors import ImageError
from tl1cli.formats import Series
from tl1cli.formats.common.detect import module_for
from tl1cli.formats.common.series import TIME, UNKNOWN
from tl1cli.settings import LEAST_PAGES


def gather_volumes(
    jobs: Sequence[Job], *, max_pixels: int, threads: int, whole_series: bool = False
) -> list[JobGroup]:
    """Files of one folder, format, size and type are one group. Any other file is one by itself.

    DICOM files form a group for each volume, or with `whole_series` one for a whole series.
    """
    kinds = list(on_threads(partial(_kind_of_slice, max_pixels), jobs, threads))
    alike = defaultdict(list)
    for index, (job, kind) in enumerate(zip(jobs, kinds, strict=True)):
        alike[kind or index].append(job)
    return [
        group for kind, members in alike.items() for group in _groups(members, kind, whole_series)
    ]


def gather_scans(jobs: Sequence[Job], *, max_pixels: int, threads: int) -> list[JobGroup]:
    """The DICOM files of a long series are one group, in the place of the first of them."""
    slices = [job for job in jobs if job.format == "dicom"]
    groups = gather_volumes(slices, max_pixels=max_pixels, threads=threads, whole_series=True)
    scans = (group for group in groups if group.series and group.series.length(TIME) >= LEAST_PAGES)
    scan_of_job = {id(job): group for group in scans for job in group.jobs}
    each = [scan_of_job.get(id(job)) or JobGroup([job]) for job in jobs]
    return list({id(group): group for group in each}.values())


def natural_order(name: str) -> list[str | int]:
    """A sort key that puts 2 before 10."""
    parts = re.split(r"([0-9]+)", name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _kind_of_slice(max_pixels: int, job: Job) -> tuple[Hashable, ...] | None:
    if (source := job.image.file) is None:
        return None
    try:
        with job.image.open(max_pixels) as file:
            if file.page_count > 1 or file.format == "zarr":
                return None
            page = file.page(0)
    except (ImageError, OSError):  # its job fails with the same cause, and reports it
        return None
    # DICOM's own arrangement cuts a series where its rescale changes.
    scale = page.full_scale, page.min_is_white, page.bayer, file.format == "dicom" or page.rescale
    return file.format, source.parent, page.pixels.shape, page.pixels.dtype, page.colour, scale


def _groups(jobs: list[Job], kind: object, whole_series: bool) -> Iterator[JobGroup]:
    jobs.sort(key=lambda job: natural_order(job.image.path.name))
    arrangement = [Series.plain(len(jobs))]
    if isinstance(kind, tuple) and kind[0] == "dicom":
        arrangement = module_for("dicom").series_of_files([job.image.source for job in jobs])
    for series in arrangement:
        if whole_series and (count := len(series.pages)) > 1:
            yield JobGroup(
                [jobs[index] for index in series.pages], replace(series, pages=range(count))
            )
            continue
        for stack in series.stacks():
            members, count = [jobs[index] for index in stack], len(stack)
            volume = Series(range(count), series.stack_axis or UNKNOWN, (count,), series.voxel_size)
            yield JobGroup(members, volume if count > 1 else None)
