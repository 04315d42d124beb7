"""Overlapping tiles.

The layout depends on the image's size and the plan alone, so the result does not depend on the
threads. Regions are (Z, Y, X), with one axis more for a series of volumes.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

from tl1cli.core.cpus import usable_cpus
from tl1cli.errors import UsageError
from tl1cli.pixels.footprint import WHOLE_AXIS, Footprint
from tl1cli.pixels.regions import Region, everything, lengths

TILE_SIDE = 1024
"""Of a page's usual tile."""
_MOST_PAGES = 96


class Tile(NamedTuple):
    core: Region
    """The part of the image that this tile writes."""
    padded: Region
    """The part that it reads: the core and its halo."""


def split(shape: tuple[int, ...], footprint: Footprint, box: Region | None = None) -> list[Tile]:
    """Tiles of nearly equal size that cover a box of the image, or all of it."""
    box = box or everything(shape)
    footprint = footprint.for_axes(len(shape))
    if footprint.grid_side:
        return within_box(_cells(shape, footprint, footprint.grid_side), box)

    def spans(span: slice, side: int, alignment: int) -> list[slice]:
        length = span.stop - span.start
        count = math.ceil(length / side)
        cuts = {span.start + i * length // count // alignment * alignment for i in range(count)}
        return [slice(*ends) for ends in pairwise([*sorted(cuts), span.stop])]

    cores = product(*map(spans, box, _sides(lengths(box), footprint), footprint.alignment))
    return [Tile(core, padded(core, shape, footprint)) for core in cores]


def within_box(tiles: Sequence[Tile], box: Region) -> list[Tile]:
    """The tiles that reach into a box. They write only that part, but read all that they did."""

    def common(core: Region) -> Region:
        pairs = zip(core, box, strict=True)
        return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)

    clipped = (tile._replace(core=common(tile.core)) for tile in tiles)
    return [tile for tile in clipped if min(lengths(tile.core)) > 0]


def _cells(shape: tuple[int, ...], footprint: Footprint, side: int) -> list[Tile]:
    """Tiles that start at multiples of `side` on the page, and are cut alike along other axes."""
    *leading, height, width = shape
    column = split((*leading, side, side), replace(footprint, grid_side=None))
    slabs = dict.fromkeys(tuple((span.start, span.stop) for span in t.core[:-2]) for t in column)
    rows, columns = (
        [(start, min(start + side, length)) for start in range(0, length, side)]
        for length in (height, width)
    )
    places = product(slabs, rows, columns)
    cores = (tuple(slice(*ends) for ends in (*slab, row, column)) for slab, row, column in places)
    return [Tile(core, padded(core, shape, footprint)) for core in cores]


def padded(core: Region, shape: tuple[int, ...], footprint: Footprint) -> Region:
    def widened(span: slice, length: int, halo: int, alignment: int) -> slice:
        halo = math.ceil(halo / alignment) * alignment
        start = max(span.start - halo, 0) // alignment * alignment
        return slice(start, min(span.stop + halo, length))

    return tuple(map(widened, core, shape, footprint.halo, footprint.alignment))


def _sides(shape: tuple[int, ...], footprint: Footprint) -> tuple[int, ...]:
    """In proportion to the halos, which wastes the least."""
    voxels = (footprint.size or 1) * TILE_SIDE**2
    if math.prod(shape) <= voxels:
        return shape
    halos = [
        length if halo == WHOLE_AXIS else max(math.ceil(halo / step) * step, 1)
        for halo, step, length in zip(footprint.halo, footprint.alignment, shape, strict=True)
    ]

    def fitted(axis: int, side: float) -> int:
        """No thinner than its halos, or it would be mostly those."""
        return min(max(int(side), 2 * halos[axis]), shape[axis])

    in_proportion = (voxels * (halos[0] / halos[-2]) ** 2) ** (1 / 3) + 0.5
    sides = [fitted(0, footprint.pages or min(in_proportion, _MOST_PAGES))]
    if len(shape) == 4:
        sides.append(fitted(1, (voxels / sides[0]) ** (1 / 3)))
    area = voxels / math.prod(sides)
    height = fitted(-2, area / fitted(-1, footprint.elongation * math.sqrt(area)))
    return *sides, height, fitted(-1, area / height)


def thread_count(asked: int | None) -> int:
    if asked is not None and asked < 1:
        raise UsageError(f"threads must be 1 or more, not {asked}")
    return asked or usable_cpus()
