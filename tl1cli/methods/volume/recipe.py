"""Everything that is decided about a volume before its chunks are solved."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tl1cli.methods.recipe import Link, Recipe
from tl1cli.settings import Settings

APART = Link(0)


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
        most = np.max([_halo(recipe) for recipe in self.groups.values()], axis=0)
        return tuple((-(-most // self.alignment) * self.alignment).tolist())

    @property
    def alignment(self) -> tuple[int, ...]:
        """(z, y, x): a chunk, with its halo, must start at a multiple of this."""
        return tuple(np.lcm.reduce([_alignment(each) for each in self.groups.values()]).tolist())


def _halo(recipe: Recipe) -> tuple[int, ...]:
    assert recipe.link
    across = 24 if recipe.noise and recipe.noise.stabiliser else 12
    return (math.ceil(8 * recipe.link.coupling), across, across)


def _alignment(recipe: Recipe) -> tuple[int, ...]:
    return (2, 2, 2)  # keeps the red-black pattern
