"""Streams a volume through overlapping tiles, holding only the pages that they need."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.methods import pipeline, tiles
from tl1cli.methods.assignment import Assignment
from tl1cli.methods.picture import Picture
from tl1cli.methods.solution import Solution, from_channel, merged
from tl1cli.methods.volume import tiling
from tl1cli.methods.volume.recipe import VolumeRecipe
from tl1cli.pixels.ring import Ring
from tl1cli.pixels.sample import Sample

MEMORY = 128 << 20
"""Bytes for the pages in hand. If they need more, they go to temporary files."""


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
    layout = tiling.layout(shape, recipe, history)
    slabs = tiling.slabs(layout, threads)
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
            solution = _solve(box, recipe, history=history)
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


def _solve(box: Picture, recipe: VolumeRecipe, *, history: bool) -> Solution:
    """In one piece. The image has its channels last."""
    result = np.empty_like(box.pixels, order="C")
    parts = []
    for first, planes in box.groups(recipe.settings).items():
        target, own = result[..., first : first + planes.count], recipe.groups[first]
        sample = partial(Sample.of, planes)
        part = pipeline.solve(Assignment(planes, target, own, sample, 1, history, lambda _: None))
        parts.append(replace(part, history=from_channel(first, part.history)))
    whole = merged(parts)
    return replace(whole, image=result, warnings=(*whole.warnings, *recipe.warnings))


def _page_region(z: int) -> tuple[slice, ...]:
    return (slice(z, z + 1),)
