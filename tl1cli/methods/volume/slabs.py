"""Streams a volume through overlapping tiles, holding only the pages that they need.

The tiles depend on the volume's size and recipe alone, so the result owes nothing to the threads.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain, groupby, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.methods import pipeline, tiles
from tl1cli.methods.picture import Picture
from tl1cli.methods.solution import Solution, merged
from tl1cli.methods.volume.chunks import solve_box
from tl1cli.methods.volume.recipe import VolumeRecipe
from tl1cli.methods.volume.ring import Ring

MEMORY = 320 << 20
"""Bytes for the pages in hand. If they need more, they go to temporary files."""
_TILE_DEPTH, _TILE_VOXELS = 64, 1 << 21


def stream(
    pages: Iterable[Picture],
    shape: tuple[int, ...],
    recipe: VolumeRecipe,
    *,
    threads: int = 1,
    history: bool = False,
    progress: Callable[[float], None] = lambda _: None,
    memory: int = MEMORY,
) -> Iterator[Solution]:
    """A solution for each page, with its channels last. `shape` is the volume's (Z, Y, X)."""
    layout = _layout(shape, recipe, history)
    slabs = _slabs(layout, threads)
    capacity = max(slab[-1].padded[0].stop - slab[0].padded[0].start for slab in slabs)
    pages = iter(pages)
    first = next(pages)
    unread = chain([first], pages)
    impulses: list[int] = []  # of each page that was read
    with ExitStack() as rings:

        def ring(page: NDArray[Any]) -> Ring:
            share = memory * page.nbytes // (2 * first.pixels.nbytes)
            return rings.enter_context(closing(Ring(page, capacity, share)))

        noisy, clean = ring(first.pixels), ring(first.pixels)
        visible: Ring | None = None
        everywhere = np.ones(shape[1:], bool)

        def solve(tile: tiles.Tile) -> Solution:
            mask = visible[tile.padded] if visible else None
            box = Picture(noisy[tile.padded], mask, recipe.is_rgb)
            solution = solve_box(box, recipe, history=history)
            clean[tile.core] = solution.image[tile.core_in_padded]
            return replace(solution, image=np.empty(0))

        done = 0
        for slab in slabs:
            for page in islice(unread, slab[-1].padded[0].stop - len(impulses)):
                filled, count = pipeline.despeckled(page, recipe.settings, threads)
                place = _page_region(len(impulses))
                impulses.append(count)
                noisy[place] = filled.pixels[None]
                if page.visible is not None:
                    visible = visible or ring(everywhere)
                if visible:
                    visible[place] = (everywhere if page.visible is None else page.visible)[None]
            records = []
            for record in tiles.run_tiles(solve, slab, threads):
                records.append(record)
                progress((done := done + 1) / len(layout))
            record = merged(records)
            for z in range(slab[0].core[0].start, slab[-1].core[0].stop):
                yield replace(
                    record,
                    image=clean[_page_region(z)][0],
                    impulses=impulses[z],
                    unchanged=None if impulses[z] else record.unchanged,
                    history=() if z else record.history,
                )


def _layout(shape: tuple[int, ...], recipe: VolumeRecipe, history: bool) -> list[tiles.Tile]:
    # The objective belongs to the volume as a whole, and so does a boundary that wraps around.
    if history or recipe.settings.boundary == "periodic":
        return tiles.whole(shape)
    # Sides in proportion to the halos waste the least.
    along, across, _ = recipe.halo
    depth = min(
        shape[0], _TILE_DEPTH, round((_TILE_VOXELS * (max(along, 1) / across) ** 2) ** (1 / 3))
    )
    height = min(shape[1], math.isqrt(_TILE_VOXELS // depth))
    sides = (depth, height, _TILE_VOXELS // depth // height)
    return tiles.split(shape, halo=recipe.halo, alignment=recipe.alignment, side=sides)


def _slabs(layout: list[tiles.Tile], threads: int) -> list[list[tiles.Tile]]:
    """Runs of whole layers of tiles, with enough in each to keep the threads busy."""
    layers = [list(layer) for _, layer in groupby(layout, lambda tile: tile.core[0])]
    size = 1 if threads == 1 else math.ceil(2 * threads / len(layers[0]))
    return [list(chain(*layers[start : start + size])) for start in range(0, len(layers), size)]


def _page_region(z: int) -> tuple[slice, ...]:
    return (slice(z, z + 1),)
