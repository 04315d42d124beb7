"""What a worker does for a store: make a plan, solve one chunk by it, or judge the result."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli import engine
from tl1cli.batch.running.work import Share
from tl1cli.engine import Executor, Image, Plan, tiler
from tl1cli.formats.science.zarr.level import ZarrLevel, codec_threads
from tl1cli.methods.solution import Solution, merged
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.regions import Region, lengths, within
from tl1cli.pixels.stored import Pixels
from tl1cli.quality.doubts import judged
from tl1cli.settings import Settings
from tl1cli.tasks.series import Hints, plan_for
from tl1cli.tasks.sources import PageSet

if TYPE_CHECKING:
    from tl1cli.engine.experiment.fit import Fit

_HELD_BYTES = 96 << 20


class Voxels:
    """Reads an array of a store. Decoding costs a whole chunk, so the latest ones are kept."""

    def __init__(self, level: ZarrLevel, needed: Region | None = None) -> None:
        self._level = level
        self._needed = [(needed, level[needed])] if needed else []
        self._held: list[tuple[Region, NDArray[Any]]] = []

    def _hold(self, box: Region) -> None:
        while self._held and sum(values.nbytes for _, values in self._held) > _HELD_BYTES:
            del self._held[0]
        self._held.append((box, self._level[box]))

    def __getitem__(self, box: Region) -> NDArray[Any]:
        for held, values in [*self._needed, *reversed(self._held)]:
            if all(o.start <= i.start and i.stop <= o.stop for o, i in zip(held, box, strict=True)):
                return np.asarray(values[within(held, box)])
        level = self._level
        chunks = tuple(
            slice(span.start // side * side, min(-(-span.stop // side) * side, length))
            for span, side, length in zip(box, level.chunks, level.shape, strict=True)
        )
        is_small = math.prod(lengths(chunks)) * level.dtype.itemsize <= _HELD_BYTES
        self._hold(chunks if is_small else box)
        return self[box]

    def image(self, pages: PageSet) -> Image:
        def source(t: int, box: Region) -> Pixels:
            return Pixels(self[box_in_store(pages, t, box)].reshape(*lengths(box), 1))

        return pages.laid_out(Image(source, (1, 1, *self._level.shape[-2:], 1)))


def box_in_store(pages: PageSet, t: int, box: Region) -> Region:
    shape = pages.series.shape
    index = map(int, np.unravel_index(pages.starts[t], shape)) if shape else ()
    spans = (box[0] if axis == pages.axis else slice(i, i + 1) for axis, i in enumerate(index))
    return (*spans, *box[1:])


class Piece(NamedTuple):
    """A (T, Z, Y, X) box of a set of pages, and the plan that it is solved by."""

    pages: PageSet
    box: Region
    plan: Plan


class StoreChunk(NamedTuple):
    """A box of an OME-Zarr output that one worker solves and writes.

    It covers whole files of the store, so that no two workers write to the same one.
    """

    source: ZarrLevel
    output: ZarrLevel
    box: Region
    pieces: Sequence[Piece]


def plan_pages(task: tuple[ZarrLevel, PageSet, Settings, "Fit | None"], share: Share) -> Plan:
    level, pages, settings, fit = task
    with codec_threads(share.threads):
        return plan_for(Voxels(level).image(pages), settings, fit)


def plan_each_page(task: tuple[ZarrLevel, Sequence[Piece]], share: Share) -> list[Piece]:
    """A piece with its own plan for each page of these, since several chunks share the page."""
    level, pieces = task
    voxels = Voxels(level)
    found = []
    with codec_threads(share.threads):
        for pages, box, plan in pieces:
            for unit in plan.units(box):
                page = voxels.image(pages).stacks(unit[0]).page(unit[1].start)
                found.append(Piece(pages, unit, plan.for_page(page)))
    return found


def solve_chunk(chunk: StoreChunk, share: Share) -> dict[str, Any]:
    """Writes the chunk, and returns the fields of its `Solution` that JSON can hold."""
    records = []
    result = np.empty(lengths(chunk.box), chunk.output.dtype)
    with codec_threads(share.threads):
        voxels = Voxels(chunk.source, _with_halo(chunk))
        for pages, box, plan in chunk.pieces:
            solution = engine.run(voxels.image(pages), plan, Executor(share.threads), box)
            for t, values in enumerate(solution.image, box[0].start):
                place = result[within(chunk.box, box_in_store(pages, t, box[1:]))]
                place[...] = values.reshape(place.shape)
            records.append(replace(solution, image=np.empty(0)))
        del voxels, solution, values  # encoding needs room
        chunk.output[chunk.box] = result
    return _fields(merged(records))


def judge(task: tuple[ZarrLevel, ZarrLevel, PageSet, Plan], share: Share) -> dict[str, Any]:
    """The doubts about the middle page of the first stack."""
    source, output, pages, plan = task
    page, result = (Voxels(each).image(pages).page(pages.depth // 2) for each in (source, output))
    with codec_threads(share.threads):
        own = plan.for_page(page)
        verdict = judged(own.parts[0].record, page, result, own)
        if not plan.grouping.is_series:
            verdict = Hints.of(pages.series, plan.settings, Voxels(source).image).added_to(verdict)
    return {name: getattr(verdict, name) for name in ("doubts", "suggestion", "warnings")}


def solution_of(fields: Mapping[str, Any]) -> Solution:
    return Solution(image=np.empty(0), **fields)


def _fields(solution: Solution) -> dict[str, Any]:
    return {key: value for key, value in vars(solution).items() if key != "image"}


def _with_halo(chunk: StoreChunk) -> Region:
    """The box of the store that a chunk will read, but for the times around it."""
    footprint = Footprint.joint(piece.plan.footprint for piece in chunk.pieces)
    pages, box, _ = chunk.pieces[0]
    footprint = replace(footprint, halo=footprint.halo[-3:], alignment=footprint.alignment[-3:])
    depths, *across = tiler.padded(box[1:], (pages.depth, *chunk.source.shape[-2:]), footprint)
    is_joined = any(piece.plan.grouping.joins_pages for piece in chunk.pieces)
    spans = enumerate(chunk.box[:-2])
    return (*(depths if is_joined and i == pages.axis else span for i, span in spans), *across)
