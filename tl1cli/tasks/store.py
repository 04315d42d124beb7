"""Denoises one OME-Zarr store in overlapping chunks, on as many workers as there are."""

import hashlib
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import tl1cli
from tl1cli.batch.job import Job, Outcome
from tl1cli.batch.running.run import Runner
from tl1cli.batch.running.work import Failure, Progress, Share, no_progress
from tl1cli.batch.writing.atomic import drafting
from tl1cli.batch.writing.journal import Interrupted, Journal, resuming
from tl1cli.engine import Plan
from tl1cli.engine.tiler import TILE_SIDE
from tl1cli.formats import open_image, store_files
from tl1cli.formats.science.boxes import cut, grown
from tl1cli.formats.science.pyramid import boxes_of, shrink
from tl1cli.formats.science.zarr.level import ZarrLevel, codec_threads
from tl1cli.formats.science.zarr.multiscale import Multiscale, images_in
from tl1cli.formats.science.zarr.writer import copy_all_but_pixels, placed_in
from tl1cli.pixels.footprint import WHOLE_AXIS
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.regions import Region, everything
from tl1cli.tasks import rows
from tl1cli.tasks.series import sets_of
from tl1cli.tasks.solve import SolveTask
from tl1cli.tasks.sources import PageSet
from tl1cli.tasks.store_chunks import (
    Piece,
    StoreChunk,
    Voxels,
    judge,
    plan_each_page,
    plan_pages,
    solution_of,
    solve_chunk,
)

_Result = TypeVar("_Result")

# The least and the most to aim for in a chunk.
_FLAT_SAMPLES = 1 << 22
_SOLID_SAMPLES = 1 << 24
# A thinner slab would be mostly halo; but one of large planes must still fit in memory.
_LEAST_DEPTH = 32
_MOST_SAMPLES = 1 << 26
_DENOISING = 0.95  # of the progress bar; the smaller levels get the rest


def denoise_store(
    task: SolveTask, job: Job, run: Runner, progress: Progress, warn: Callable[[str], None]
) -> Outcome:
    source = job.image.readable()
    start = time.perf_counter()
    assert isinstance(source, Path)
    assert job.target
    with open_image(source, max_pixels=task.max_pixels) as file:  # for its checks
        count = file.page_count
        is_stack = any(series.stack_axis for series in file.series)
    images = images_in(source)
    with resuming(job.target, _key(source, task)) as journal:
        sets = [
            (image.full, pages, task.settings, task.fit)
            for image in images
            for pages in sets_of(image.series, task.settings, Voxels(image.full).image, task.fit)
        ]
        plans = list(zip(sets, _gathered(run, plan_pages, sets), strict=True))
        chunks: dict[str, StoreChunk] = {}
        for image in images:
            own = {pages: plan for (level, pages, *_), plan in plans if level == image.full}
            chunks |= _chunks(image, own, journal.output, run)
        if done := len(chunks.keys() & journal.results.keys()):
            warn(f"{job.image.path}: resuming, with {done} of {len(chunks)} chunks done")
        if "metadata" not in journal.results:
            copy_all_but_pixels(images, journal.output)
            journal.note("metadata")
        journal.complete(run, solve_chunk, chunks, lambda done: progress(_DENOISING * done))
        _rebuild_levels(placed_in(images, journal.output), journal, run, progress)
        solutions = [solution_of(journal.results[name]) for name in chunks]
        pairs = [
            (level, replace(level, store=journal.output), pages, plan)
            for (level, pages, *_), plan in plans
            if pages.is_judged
        ]
        solutions += [replace(solutions[0], impulses=0, **v) for v in _gathered(run, judge, pairs)]
        seconds = round(time.perf_counter() - start, 4)
        row = rows.summary(solutions) | {"pages": count, "is_stack": is_stack, "seconds": seconds}
        warnings = list(dict.fromkeys(warning for part in solutions for warning in part.warnings))
        outcome = task.scored(job, Outcome(job.row("ok") | row, warnings), journal.output)
        for image in images:  # zarr's own drafts, of workers that were killed
            for litter in (journal.output / image.group).rglob("*.partial"):
                litter.unlink(missing_ok=True)
        with drafting(job.target) as draft:
            journal.output.rename(draft)
    return replace(outcome, draft=draft)


def _key(source: Path, task: SolveTask) -> str:
    """Changes with whatever would make the finished chunks useless."""
    digest = hashlib.sha256(f"{tl1cli.__version__} {task.description}".encode())
    for path in store_files(source):
        status = path.stat()
        digest.update(
            ascii((path.relative_to(source), status.st_size, status.st_mtime_ns)).encode()
        )
    return digest.hexdigest()[:16]


def _chunks(
    image: Multiscale, plans: Mapping[PageSet, Plan], output: Path, run: Runner
) -> dict[str, StoreChunk]:
    """The chunks by name. They are the same on every run, whatever the workers."""
    level = image.full
    positions = {
        place: (pages, t, z)
        for pages in plans
        for t in range(len(pages.starts))
        for z, place in enumerate(pages.places(t))
    }
    places = np.arange(len(positions)).reshape(image.series.shape)
    steps = _chunk_shape(level, plans)

    def pieces_in(slab: Region) -> list[Piece]:
        """A (T, Z) box for each set of pages, from the first of its pages to the last."""
        corners: dict[PageSet, tuple[int, int]] = {}
        boxes: dict[PageSet, Region] = {}
        for pages, t, z in map(positions.__getitem__, np.ravel(places[slab]).tolist()):
            first_t, first_z = corners.setdefault(pages, (t, z))
            boxes[pages] = (slice(first_t, t + 1), slice(first_z, z + 1))
        return [Piece(pages, box, plans[pages]) for pages, box in boxes.items()]

    slabs = cut(everything(level.shape)[:-2], steps[:-2])
    pieces = list(map(pieces_in, slabs))
    areas = cut(everything(level.shape)[-2:], steps[-2:])
    if len(areas) > 1:  # the chunks of a page must agree on its plan
        waiting = [(level, [p for p in own if p.plan.grouping.plans_each_page]) for own in pieces]
        pieces = [
            [*(p for p in own if not p.plan.grouping.plans_each_page), *planned]
            for own, planned in zip(pieces, _gathered(run, plan_each_page, waiting), strict=True)
        ]
    target = replace(level, store=output)
    return {
        _name(target, box): StoreChunk(
            level, target, box, [p._replace(box=p.box + area) for p in own]
        )
        for slab, own in zip(slabs, pieces, strict=True)
        for area in areas
        for box in [slab + area]
    }


def _chunk_shape(level: ZarrLevel, plans: Mapping[PageSet, Plan]) -> list[int]:
    """A multiple of the store's files, which grows along the axes that the plans join."""
    unit = list(level.unit)
    solved = [len(level.shape) - 2, len(level.shape) - 1]
    planes = math.prod(np.minimum(unit, level.shape)[:-2].tolist())
    samples = min(max(planes * TILE_SIDE**2, _FLAT_SAMPLES), _SOLID_SAMPLES)
    along = {pages: _joined_axes(pages, plan) for pages, plan in plans.items()}
    pages, plan = max(plans.items(), key=lambda pair: len(along[pair[0]]))
    if along[pages]:
        samples = _SOLID_SAMPLES
        solved = [*along[pages], *solved]
        first = solved[0]
        wanted = math.ceil((plan.footprint.pages or _LEAST_DEPTH) / unit[first])
        unit[first] *= max(1, min(wanted, _MOST_SAMPLES // math.prod(unit)))
    for destriper in filter(None, (plan.view.destriper for plan in plans.values())):
        for axis in (-2, -1):  # or every chunk would find the stripes of whole columns again
            if destriper.footprint.halo[axis] == WHOLE_AXIS:
                unit[axis] = level.shape[axis]
    unit = grown(unit, level.shape, solved, samples)
    return grown(unit, level.shape, range(len(unit)), _FLAT_SAMPLES)


def _joined_axes(pages: PageSet, plan: Plan) -> list[int]:
    """The axes of the store along which the plan solves pages together."""
    axes = []
    if plan.grouping is Grouping.SERIES_OF_STACKS:
        places = np.unravel_index(pages.starts[:2], pages.series.shape)
        axes.append(int(np.argmax([second - first for first, second in places])))
    if plan.grouping.joins_pages and pages.axis is not None:
        axes.append(pages.axis)
    return axes


def _gathered(
    run: Runner, work: Callable[[Any, Share], _Result], tasks: list[Any]
) -> list[_Result]:
    """The results in the order of the tasks."""
    found = {}
    with closing(
        run(partial(_numbered, work), [*enumerate(tasks)], progress=no_progress)
    ) as results:
        for (number, _), result in results:
            if isinstance(result, Failure):
                raise Interrupted(result.reason)
            found[number] = result
    return [found[number] for number in range(len(tasks))]


def _numbered(
    work: Callable[[Any, Share], _Result], task: tuple[int, Any], share: Share
) -> _Result:
    return work(task[1], share)


def _rebuild_levels(
    images: Sequence[Multiscale], journal: Journal, run: Runner, progress: Progress
) -> None:
    count = max(len(image.reductions) for image in images)
    for depth in range(count):
        boxes = {
            _name(smaller, box): (source, smaller, box)
            for image in images
            for source, smaller in image.reductions[depth : depth + 1]
            for box in boxes_of(smaller)
        }

        def advance(done: float, depth: int = depth) -> None:
            progress(_DENOISING + (1 - _DENOISING) * (depth + done) / count)

        journal.complete(run, _shrink, boxes, advance)


def _shrink(task: tuple[ZarrLevel, ZarrLevel, Region], share: Share) -> None:
    with codec_threads(share.threads):
        shrink(*task)


def _name(level: ZarrLevel, box: Region) -> str:
    return f"{level.path} {' '.join(f'{span.start}:{span.stop}' for span in box)}"
