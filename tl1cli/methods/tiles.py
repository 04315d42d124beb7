"""Overlapping tiles, and running them on threads.

The layout depends on the image's size alone, so the result does not depend on the threads.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import TypeVar

from tl1cli.core.cpus import usable_cpus
from tl1cli.errors import UsageError
from tl1cli.pixels.planes import Region

_Result = TypeVar("_Result")

PerAxis = int | tuple[int, ...]

TILE_SIDE = 1024


@dataclass(frozen=True)
class Tile:
    core: Region
    """The part of the image that this tile writes."""
    padded: Region
    """The part that it reads: the core and its halo."""

    @property
    def core_in_padded(self) -> Region:
        return tuple(
            slice(core.start - padded.start, core.stop - padded.start)
            for core, padded in zip(self.core, self.padded, strict=True)
        )

    def by_page(self) -> Iterator[tuple[Region, "Tile"]]:
        """For each page of the core: its place among the padded ones, and its part of the tile."""
        if len(self.core) == 2:
            yield (), self
            return
        for z in range(self.core[0].start, self.core[0].stop):
            page, index = slice(z, z + 1), z - self.padded[0].start
            part = Tile((page, *self.core[1:]), (page, *self.padded[1:]))
            yield (slice(index, index + 1),), part


def whole(shape: tuple[int, ...]) -> list[Tile]:
    everything = tuple(slice(0, length) for length in shape)
    return [Tile(everything, everything)]


def split(
    shape: tuple[int, ...], *, halo: PerAxis, alignment: PerAxis, side: PerAxis = TILE_SIDE
) -> list[Tile]:
    """Tiles of nearly equal size, whose padded regions start at multiples of `alignment`."""
    sides, halos, alignments = (
        (each,) * len(shape) if isinstance(each, int) else each for each in (side, halo, alignment)
    )
    if math.prod(shape) <= math.prod(sides):
        return whole(shape)

    def spans(length: int, side: int, halo: int, alignment: int) -> list[tuple[slice, slice]]:
        halo = math.ceil(halo / alignment) * alignment
        count = math.ceil(length / side)
        cuts = [i * length // count // alignment * alignment for i in range(count)] + [length]
        return [
            (slice(start, stop), slice(max(start - halo, 0), min(stop + halo, length)))
            for start, stop in pairwise(cuts)
        ]

    by_axis = map(spans, shape, sides, halos, alignments)
    return [Tile(*zip(*cuts, strict=True)) for cuts in product(*by_axis)]


def thread_count(asked: int | None) -> int:
    if asked is not None and asked < 1:
        raise UsageError(f"threads must be 1 or more, not {asked}")
    return asked or usable_cpus()


def run_tiles(
    work: Callable[[Tile], _Result], tiles: list[Tile], threads: int
) -> Iterator[_Result]:
    """The results in the order of the tiles."""
    if threads == 1 or len(tiles) == 1:
        yield from map(work, tiles)
        return
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(work, tiles)
    finally:
        pool.shutdown(cancel_futures=True)
