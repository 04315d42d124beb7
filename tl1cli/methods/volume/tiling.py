"""How a volume is cut up. The tiles owe nothing to the threads, and so neither does the result."""

import math
from itertools import chain, groupby

from tl1cli.methods import tiles
from tl1cli.methods.volume.recipe import VolumeRecipe

TILE_VOXELS = 3 << 20
ONE_PIECE = 1 << 20
"""A volume of no more voxels is never cut."""
_TILE_DEPTH = 96


def layout(shape: tuple[int, ...], recipe: VolumeRecipe, history: bool) -> list[tiles.Tile]:
    # The objective belongs to the volume as a whole, and so does a boundary that wraps around.
    if history or recipe.settings.boundary == "periodic":
        return tiles.whole(shape)
    # Sides in proportion to the halos waste the least.
    along, across, _ = recipe.halo
    fitting = (TILE_VOXELS * (max(along, 1) / across) ** 2) ** (1 / 3)
    depth = min(shape[0], _TILE_DEPTH, round(fitting))
    # The kernels like long rows, so a page is cut across its rows first.
    width = min(shape[2], 2 * math.isqrt(TILE_VOXELS // depth))
    height = min(shape[1], TILE_VOXELS // depth // width)
    sides = (depth, height, TILE_VOXELS // depth // height)
    return tiles.split(shape, halo=recipe.halo, alignment=recipe.alignment, side=sides)


def slabs(layout: list[tiles.Tile], threads: int) -> list[list[tiles.Tile]]:
    """Runs of whole layers of tiles, with enough in each to keep the threads busy."""
    layers = [list(layer) for _, layer in groupby(layout, lambda tile: tile.core[0])]
    size = 1 if threads == 1 else math.ceil(2 * threads / len(layers[0]))
    return [list(chain(*layers[start : start + size])) for start in range(0, len(layers), size)]
