"""Overlapping tiles, and running them on threads.

The layout depends on the image's size alone, so the result does not depend on the threads.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import TypeVar

from tl1cli.planes import Region

_Result = TypeVar("_Result")

TILE_SIDE = 1024


@dataclass(frozen=True)
class Tile:
    core: Region
    """The part of the image that this tile writes."""
    padded: Region
    """The part that it reads: the core and its halo."""

    @property
    def core_in_padded(self) -> Region:
        rows, columns = (
            slice(core.start - padded.start, core.stop - padded.start)
            for core, padded in zip(self.core, self.padded, strict=True)
        )
        return rows, columns


def whole(height: int, width: int) -> list[Tile]:
    everything = (slice(0, height), slice(0, width))
    return [Tile(everything, everything)]


def split(height: int, width: int, *, halo: int, alignment: int) -> list[Tile]:
    """Tiles of nearly equal size, whose padded regions start at multiples of `alignment`."""
    if height * width <= TILE_SIDE**2:
        return whole(height, width)
    halo = math.ceil(halo / alignment) * alignment

    def spans(length: int) -> list[tuple[slice, slice]]:
        count = math.ceil(length / TILE_SIDE)
        cuts = [i * length // count // alignment * alignment for i in range(count)] + [length]
        return [
            (slice(start, stop), slice(max(start - halo, 0), min(stop + halo, length)))
            for start, stop in pairwise(cuts)
        ]

    return [
        Tile(core=(rows, columns), padded=(padded_rows, padded_columns))
        for (rows, padded_rows), (columns, padded_columns) in product(spans(height), spans(width))
    ]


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
