"""What a stage or a method needs of the tiles that a large image is cut into.

A tile writes its core, and reads a halo around that too, so that no seams show between tiles.
engine/tiler.py cuts the tiles.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

from tl1cli.frozen import frozen

WHOLE_AXIS = 1 << 40
"""A halo so wide that it takes in all of an axis."""


@frozen
class Footprint:
    """The halo, alignment and size of the tiles that a stage or a method asks for.

    The tuples are for the axes (z, y, x), or (t, z, y, x) in a series of volumes. None means that
    the step has no preference.
    """

    halo: tuple[int, ...] = (0, 0, 0)
    """How many pixels a tile must read beyond what it writes, on each side."""
    alignment: tuple[int, ...] = (1, 1, 1)
    """A tile, with its halo, must start at a multiple of this many pixels."""
    size: float | None = None
    """The best number of pixels in a tile, as a multiple of the tiler's default, TILE_SIDE**2."""
    elongation: int = 1
    """A tile's width, over the side of a square of the same area."""
    one_tile_at_a_time: bool = False
    """Whether a tile takes so much memory that all threads should work on one tile at a time."""
    pages: int | None = None
    """How many pages a tile should have, for a method that always does better with more."""
    grid_side: int | None = None
    """The side of a tile in pixels, if tiles must lie on one fixed grid of squares, whichever part
    of the image is solved."""

    def for_axes(self, count: int) -> "Footprint":
        """The footprint for `count` axes. Those added in front need no halo and no alignment."""
        added = count - len(self.halo)
        if added == 0:
            return self
        return replace(self, halo=(0,) * added + self.halo, alignment=(1,) * added + self.alignment)

    @classmethod
    def joint(cls, footprints: Iterable["Footprint"]) -> "Footprint":
        """The footprint that satisfies several steps, which run in turn on the same tile.

        Its halo is the widest of theirs. The effect of a tile's edge fades with distance, so the
        halos need not be added up. Its alignment is the least common multiple. Of the other wishes,
        the smallest size counts, and the largest of all the rest.
        """
        given = [cls(), *footprints]  # the default stands in if there are none
        axis_count = max(len(each.halo) for each in given)
        steps = [each.for_axes(axis_count) for each in given]
        halos_by_axis = zip(*(step.halo for step in steps), strict=True)
        alignments_by_axis = zip(*(step.alignment for step in steps), strict=True)
        return cls(
            halo=tuple(max(halos) for halos in halos_by_axis),
            alignment=tuple(math.lcm(*alignments) for alignments in alignments_by_axis),
            size=min((step.size for step in steps if step.size), default=None),
            elongation=max(step.elongation for step in steps),
            one_tile_at_a_time=any(step.one_tile_at_a_time for step in steps),
            pages=max((step.pages for step in steps if step.pages), default=None),
            grid_side=max((step.grid_side for step in steps if step.grid_side), default=None),
        )
