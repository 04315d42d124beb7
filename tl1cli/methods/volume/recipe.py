"""Everything that is decided about a volume before its chunks are solved."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tl1cli.core import patch
from tl1cli.methods.recipe import Link, Recipe
from tl1cli.settings import Settings

APART = Link(0)
_GRADIENT_HALO, _STABILISER_HALO = 6, 24
_PATCH_MARGINS = {
    "flat": ((0, patch.HALO, patch.HALO), (1, patch.ALIGNMENT, patch.ALIGNMENT)),
    "moving": (patch.FRAMES_HALO, patch.FRAMES_ALIGNMENT),
    "cubes": (patch.VOLUME_HALO, patch.VOLUME_ALIGNMENT),
}


@dataclass(frozen=True)
class VolumeRecipe:
    """It pickles, so that other processes can solve chunks by it."""

    settings: Settings
    groups: Mapping[int, Recipe]
    """By the first channel of each group."""
    is_rgb: bool
    warnings: tuple[str, ...] = ()

    @property
    def is_page_by_page(self) -> bool:
        return all(recipe.link == APART for recipe in self.groups.values())

    @property
    def halo(self) -> tuple[int, ...]:
        """(z, y, x): the voxels around a chunk that keep its edges from showing."""
        most = np.max([_margins(recipe)[0] for recipe in self.groups.values()], axis=0)
        return tuple((-(-most // self.alignment) * self.alignment).tolist())

    @property
    def alignment(self) -> tuple[int, ...]:
        """(z, y, x): a chunk, with its halo, must start at a multiple of this."""
        return tuple(np.lcm.reduce([_margins(each)[1] for each in self.groups.values()]).tolist())


def _margins(recipe: Recipe) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """(halo, alignment)"""
    assert recipe.link
    if recipe.settings.method == "tl1-patch":
        return _PATCH_MARGINS[recipe.link.blocks]
    across = _STABILISER_HALO if recipe.noise and recipe.noise.stabiliser else _GRADIENT_HALO
    along = round(_GRADIENT_HALO * math.sqrt(recipe.link.coupling))
    return (along, across, across), (2, 2, 2)  # 2 keeps the red-black pattern
