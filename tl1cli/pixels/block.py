"""A box of an image as floats, with all that the stages and the solver must know about it.

*Stages* are the steps before and after a solve. A *page* is one 2-D picture, such as a slice of a
volume. A large image is solved in tiles, each a block with a *core*, whose result is kept, and a
*halo* around that, which is only read. A pixel is *hidden* if it is masked or missing.
"""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from tl1cli.core.admm import Convergence
from tl1cli.core.arrays import Floats
from tl1cli.frozen import frozen
from tl1cli.pixels.regions import Region, everything, lengths
from tl1cli.pixels.stored import index_if_present
from tl1cli.pixels.units import Units

if TYPE_CHECKING:  # it needs SciPy, which loads slowly
    from tl1cli.core.operators import Operator


@dataclass
class TileLog:
    """What the stages and the method report on a tile. Threads may append to it."""

    keeps_history: bool = False
    """Whether a solver should record its objective at every step."""
    solves: list[tuple[int, Convergence]] = field(default_factory=list)
    """For each solve, the index of its plane and how it converged."""
    impulses: list[int] = field(default_factory=list)
    """For each search for specks, such as hot pixels, how many pixels it found."""
    warnings: list[str] = field(default_factory=list)


@frozen
class Block:
    """A box of a page or of a volume as floats, in the channels that are solved together."""

    channels: Floats
    """(C, Y, X), (C, Z, Y, X), or for a series of volumes (C, T, Z, Y, X).
    Hidden pixels are NaN until a stage fills them."""
    units: Units
    """The map from stored values that gave these floats."""
    origin: tuple[int, ...]
    """The place of the block's first pixel in the image, as (t, z, y, x)."""
    core: Region
    """The part whose result is wanted, with a slice for each axis but C. The rest is halo."""
    weights: Floats | None = None
    """The weight of each pixel in the data term, for all channels alike. It is 0 where the pixel
    is unknown, and lower where it is noisier. None means 1 everywhere."""
    operator: "Operator | None" = None
    """The map from the wanted picture to these data, such as a blur. None is the identity."""
    log: TileLog = field(default_factory=TileLog)
    guide: Floats | None = None
    """A map of sigma or a second exposure, in the shape of the channels. A stage replaces a second
    exposure by a scaled difference of the two, which shows the noise."""

    @property
    def offset(self) -> float:
        """The number to add to a value, to get its distance from the real zero, such as no light.

        The floats are centred on a typical value of the image, so their own 0 lies elsewhere.
        """
        return self.units.offset

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one channel."""
        return self.channels.shape[1:]

    @property
    def spread(self) -> float:
        """The highest value less the lowest, ignoring NaN; 0 if all pixels are hidden."""
        lowest = float(np.fmin.reduce(self.channels, axis=None))
        highest = float(np.fmax.reduce(self.channels, axis=None))
        return highest - lowest if highest > lowest else 0.0

    def pages(self) -> list[Region]:
        """An index for each page of the core, to be used as `channels[:, *page]`.

        It has a slice of length 1 for each axis before Y, so a 2-D block has one empty index.
        """
        if len(self.shape) == 2:
            return [()]
        slices_by_axis = [
            [slice(index, index + 1) for index in range(span.start, span.stop)]
            for span in self.core[:-2]
        ]
        return list(product(*slices_by_axis))

    def cut(self, region: Region, core: Region | None = None) -> "Block":
        """The block for a region of this one, as a view that shares its arrays and its log.

        `core` is counted from the region's corner. By default it is all of the region.
        """
        # The origin has leading axes, such as t, that the arrays lack.
        leading_axes = len(self.origin) - len(region)
        shift = [0] * leading_axes + [span.start for span in region]
        return replace(
            self,
            channels=self.channels[:, *region],
            origin=tuple(np.add(self.origin, shift).tolist()),
            core=everything(lengths(region)) if core is None else core,
            weights=index_if_present(self.weights, region),
            guide=index_if_present(self.guide, np.s_[:, *region]),
        )

    def plane(self, index: int) -> "Block":
        """A view of the block with only this channel, on a channel axis of length 1."""
        channel = slice(index, index + 1)
        guide = index_if_present(self.guide, channel)
        return replace(self, channels=self.channels[channel], guide=guide)
