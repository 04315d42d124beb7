"""Carries out a plan: each tile goes forward through the stages, is solved, and comes back."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain, groupby
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.core.threads import on_threads
from tl1cli.degradations import Identity
from tl1cli.engine import tiler
from tl1cli.engine.image import Image
from tl1cli.engine.parts import Part
from tl1cli.engine.planner import Plan
from tl1cli.engine.regions import Regions
from tl1cli.engine.sampler import Window, blocks_of
from tl1cli.engine.tiler import Tile
from tl1cli.engine.view import View
from tl1cli.errors import ImageError
from tl1cli.methods import Spacing
from tl1cli.methods.solution import Solution, merged
from tl1cli.pixels.block import Block, TileLog
from tl1cli.pixels.canvas import Canvas
from tl1cli.pixels.footprint import WHOLE_AXIS, Footprint
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.regions import Region, everything, lengths, scaled, within
from tl1cli.pixels.ring_buffer import PageRingBuffer
from tl1cli.pixels.stored import Pixels
from tl1cli.stages import Stage

MEMORY = 128 << 20
"""Bytes for the pages that `stream` has in hand. If they need more, they go to temporary files."""
_TOO_FAINT = "smoothed too little to change a pixel"

Progress = Callable[[float], None]


class Executor(NamedTuple):
    """How the work is done here, which never changes its result."""

    threads: int = 1
    progress: Progress = lambda _: None
    history: bool = False
    """Record each step's objective. That belongs to the image as a whole, so nothing is tiled."""

    def share(self, done: float, size: float, total: float) -> "Executor":
        """The executor for `size` units of work out of `total`, after `done`."""
        return self._replace(progress=lambda share: self.progress((done + size * share) / total))


class Run(NamedTuple):
    """A solution, with the image that was denoised and the plan that was carried out."""

    solution: Solution
    image: Image
    plan: Plan


def run(
    image: Image,
    plan: Plan,
    executor: Executor | None = None,
    box: Region | None = None,
    *,
    in_whole_tiles: bool = False,
) -> Solution:
    """The result for a (T, Z, Y, X) box, or for a (Z, Y, X) box of the first stack.

    It has the box's axes, and then the channels. By default the box is the whole image.
    `in_whole_tiles` solves the very tiles that a run of the whole image would, to get its bits.
    """
    executor = executor or Executor()
    box = box or everything(image.shape[:-1] if image.shape[0] > 1 else image.extent)
    whole = (slice(0, 1), *box)[-4:]
    units = plan.units(whole)
    result = Canvas(whole, plan.degradation.scale)
    records = []
    for done, unit in enumerate(units):
        solution = _run_unit(image, plan, executor.share(done, 1, len(units)), unit, in_whole_tiles)
        result.write(unit, solution.image.reshape(*lengths(unit)[:2], *solution.image.shape[-3:]))
        records.append(replace(solution, image=np.empty(0)))
    return replace(merged(records), image=result.values if len(box) == 4 else result.values[0])


def _run_unit(
    image: Image, plan: Plan, executor: Executor, unit: Region, in_whole_tiles: bool
) -> Solution:
    """The result for one of the plan's units, without the axis of time unless that is joined."""
    times, depths, rows, columns = unit
    if plan.grouping is not Grouping.SERIES_OF_STACKS:
        image = image.stacks(times)
    if not plan.grouping.joins_pages:
        image = image.page(depths.start)
        plan = plan.for_page(image)
    # The unit's place along the leading axes of the image as it is solved.
    leading: dict[Grouping, Region] = {
        Grouping.PAGE: (slice(0, 1),),
        Grouping.SERIES_OF_STACKS: (times, depths),
        Grouping.SERIES_OF_BANDS: (slice(0, image.shape[-1]),),
    }
    box = (*leading.get(plan.grouping, (depths,)), *plan.view.covering((rows, columns)))
    image = plan.as_solved(image)
    result = Canvas(box, plan.degradation.scale)
    tiles = _layout(image, plan, executor, everything(image.extent) if in_whole_tiles else box)
    record = _solve_tiles(image, plan, tiler.within_box(tiles, box), result.write, executor)
    is_turned = plan.grouping is Grouping.SERIES_OF_BANDS
    values = result.values.swapaxes(0, -1) if is_turned else result.values
    return _as_stored(replace(record, image=values), plan.view, (rows, columns))


def stream(
    image: Image, plan: Plan, executor: Executor, memory: int = MEMORY
) -> Iterator[Solution]:
    """`run` for one unit of joined pages, as a solution for each page, holding only those in use.

    Each page is read once, and in order. A series of stacks comes a stack at a time.
    """
    area = everything(image.extent[1:])
    image = plan.as_solved(image)
    layout = _layout(image, plan, executor, everything(image.extent))
    slabs = _slabs(layout, executor.threads)
    capacity = max(slab[-1].padded[0].stop - slab[0].padded[0].start for slab in slabs)
    with ExitStack() as files:
        rings: dict[str, PageRingBuffer] = {}

        def keep(name: str, z: int, page: NDArray[Any], start: NDArray[Any], share: float) -> None:
            if name not in rings:
                ring = PageRingBuffer(start, capacity, int(share * memory))
                rings[name] = files.enter_context(closing(ring))
            rings[name][(slice(z, z + 1),)] = page[None]

        def held(box: Region) -> Pixels:
            mask, guide = (rings[n][box] if n in rings else None for n in ("mask", "guide"))
            return Pixels(rings["input"][box], mask, guide)

        read = done = 0
        for slab in slabs:
            for z in range(read, slab[-1].padded[0].stop):
                values, visible, guide = pixels = image.page(z).read().at(0)
                keep("input", z, values, values, 1 / 2)
                if guide is not None:
                    keep("guide", z, guide, guide, 1 / 2)
                if visible is not None or "mask" in rings:
                    everywhere = np.broadcast_to(True, values.shape)
                    keep("mask", z, pixels.visible_samples, everywhere, 1 / 2 / values.itemsize)
            read = slab[-1].padded[0].stop
            if "output" not in rings:
                blank = values.astype(plan.dtype or values.dtype, copy=False)
                keep("output", 0, blank, blank, blank.itemsize / values.itemsize / 2)
            share = executor.share(done, len(slab), len(layout))
            done += len(slab)
            write = rings["output"].__setitem__
            record = _solve_tiles(image.held(held), plan, slab, write, share)
            for z in range(slab[0].core[0].start, slab[-1].core[0].stop):
                solved = replace(record, image=rings["output"][(slice(z, z + 1),)])
                yield _as_stored(solved, plan.view, area)
                record = replace(record, impulses=0, regions=0, history=())  # they count once


def _as_stored(solution: Solution, view: View, area: Region) -> Solution:
    warnings = (*solution.warnings, *view.warnings)
    if destriper := view.destriper:
        warnings = (*warnings, *destriper.warnings(view.period))
        unchanged = None if destriper.stripes else solution.unchanged
        solution = replace(solution, stripes=str(destriper), unchanged=unchanged)
    return replace(solution, image=view.to_stored_layout(solution.image, area), warnings=warnings)


def _layout(image: Image, plan: Plan, executor: Executor, box: Region) -> list[Tile]:
    is_whole = executor.history and not plan.grouping.is_series  # it has no steps to record
    footprint = Footprint((WHOLE_AXIS,) * 3) if is_whole else plan.footprint
    return tiler.split(image.extent, footprint, box)


def _slabs(layout: list[Tile], threads: int) -> list[list[Tile]]:
    """Runs of whole layers of tiles, with enough in each to keep the threads busy."""
    layers = [list(layer) for _, layer in groupby(layout, lambda tile: tile.core[0])]
    size = 1 if threads == 1 else math.ceil(2 * threads / len(layers[0]))
    return [list(chain(*layers[start : start + size])) for start in range(0, len(layers), size)]


def _solve_tiles(
    image: Image,
    plan: Plan,
    tiles: Sequence[Tile],
    write: Callable[[Region, NDArray[Any]], None],
    executor: Executor,
) -> Solution:
    own = executor if len(tiles) == 1 else Executor(history=executor.history)
    turn = Lock()
    spacing = plan.settings.spacing or image.spacing

    def solve(tile: Tile) -> Solution:
        window = Window.read(image, tile.padded)
        core = within(tile.padded, tile.core)
        parts = [
            _solve_part(window, core, plan, part, own.share(done, 1, len(plan.parts)), spacing)
            for done, part in enumerate(plan.parts)
        ]
        values = [part.image for part in parts]
        with turn:
            write(tile.core, values[0] if len(parts) == 1 else np.concatenate(values, axis=-1))
        return replace(merged(parts), image=np.empty(0))

    records = []
    for record in on_threads(solve, tiles, executor.threads):
        records.append(record)
        executor.progress(len(records) / len(tiles))
    return merged(records)


def _solve_part(
    window: Window, core: Region, plan: Plan, part: Part, executor: Executor, spacing: Spacing
) -> Solution:
    given = window.pixels.of_channels(part.channels).at(core)
    if not (part.solver or part.corrections or part.stages or part.limits):
        return replace(part.record, image=given.values.astype(plan.dtype or given.values.dtype))
    joins_pages = plan.grouping.joins_pages
    if not joins_pages:
        given = given.at(0)
        core = core[1:]
    restores = not isinstance(part.degradation, Identity)
    [block] = blocks_of(
        [window],
        part.channels,
        plan.settings,
        joins_pages=joins_pages,
        restores=restores,
        fitted=part.units,
    )
    block = replace(block, core=core, log=TileLog(executor.history))
    steps = list(part.steps)
    of_regions: list[Part] = []
    if part.limits:

        def solve(piece: Block, own: Part) -> Floats:
            return _through(piece, own.steps, own, Executor(executor.threads))

        regions = Regions(plan, part.limits, spacing, solve, report=of_regions.append)
        steps.insert(len(part.corrections), regions)
    result = _through(block, steps, part, executor)[:, *scaled(core, part.degradation.scale)]
    if part.units and (~np.isfinite(result) & np.isfinite(block.channels[:, *core])).any():
        raise ImageError("its parameter file gives no finite result, and must be damaged")

    # Floats would not come back to the last bit, so pixels that nothing moved are copied.
    unmoved = None if restores or part.solver else result == block.channels[:, *core]
    stored = part.degradation.stored(result, block, given)
    if unmoved is not None:
        np.copyto(stored, given.values, where=np.moveaxis(unmoved, 0, -1))
    if isinstance(plan.settings.no_data, float):
        plan.view.no_data[0].move_results_off_value(stored, given.values)
    unchanged = None
    if not restores and _are_equal(stored, given.values):
        unchanged = part.record.unchanged or _TOO_FAINT
    shown = of_regions[0] if of_regions and not part.solver else part
    record = replace(_logged(shown, block.log), unchanged=unchanged, regions=len(of_regions))
    return replace(record, image=stored if joins_pages else stored[None])


def _are_equal(first: NDArray[Any], second: NDArray[Any]) -> bool:
    glance = np.s_[::61]  # settles nearly all
    return all(np.array_equal(first[at], second[at], equal_nan=True) for at in (glance, ...))


def _through(block: Block, steps: Sequence[Stage], part: Part, executor: Executor) -> Floats:
    if not block.channels.size:  # a stage has found nothing to do here
        return block.channels
    if not steps:
        return part.solver.solve(block, executor.threads) if part.solver else block.channels.copy()
    first, *rest = steps
    onward = _in_tiles if WHOLE_AXIS in first.footprint.halo and rest else _through
    return first.inverse(onward(first.forward(block), rest, part, executor), block)


def _in_tiles(block: Block, steps: Sequence[Stage], part: Part, executor: Executor) -> Floats:
    """`_through`, for a block that is larger than the remaining steps need."""
    footprint = part.footprint_of(steps)
    axes = len(block.shape)
    scale = part.degradation.scale
    tiles = tiler.split((1, *block.shape)[-3:], footprint, (slice(0, 1), *block.core)[-3:])
    if len(tiles) == 1 or executor.history:
        return _through(block, steps, part, executor)
    shape = lengths(scaled(everything(block.shape), scale))
    result = np.zeros((len(block.channels), *shape), block.channels.dtype)
    own = Executor(executor.threads if footprint.one_tile_at_a_time else 1)

    def solve(tile: Tile) -> None:
        core = tile.core[-axes:]
        padded = tile.padded[-axes:]
        piece = block.cut(padded, within(padded, core))
        piece = replace(piece, channels=piece.channels.copy())  # its neighbours need the halo
        solved = _through(piece, steps, part, own)
        result[:, *scaled(core, scale)] = solved[:, *scaled(piece.core, scale)]

    threads = 1 if footprint.one_tile_at_a_time else executor.threads
    for done, _ in enumerate(on_threads(solve, tiles, threads), 1):
        executor.progress(done / len(tiles))
    return result


def _logged(part: Part, log: TileLog) -> Solution:
    records = [record for _, record in log.solves]
    return replace(
        part.record,
        outer_iterations=max((record.outer_iterations for record in records), default=0),
        inner_iterations=max((record.inner_iterations for record in records), default=0),
        converged=all(record.converged for record in records),
        history=tuple(
            replace(step, channel=part.channels.start + plane)
            for plane, record in log.solves
            for step in record.history
        ),
        warnings=tuple(dict.fromkeys([*log.warnings, *part.record.warnings])),
        impulses=sum(log.impulses),
    )
