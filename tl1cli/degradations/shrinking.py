"""Enlarging: the operator shrinks the wanted picture to the data, by antialiased bicubic resizing.

A *block* is an image or a tile of it, as (C, Y, X) floats. `forward` prepares one for the solver,
on the *fine grid*, which is that of the result.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.core.operators import Operator, Reduction
from tl1cli.degradations.lossy import CONTEXT, Lossy
from tl1cli.errors import UsageError
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.stored import Pixels, is_number
from tl1cli.tuning.holdout import Validation

_SCALES = (2, 3, 4)
# Shrinking sharpens edges, so in the validation a photograph may pass for a drawing. The method for
# flat regions must therefore win by up to this share of the error. With a narrower margin for
# every picture, Set5's butterfly lost 1.8 dB; with a wide one, drawings lost 10 dB or more.
_MAX_MARGIN = 0.2
_MAX_FLAT_STEP = 1e-5  # of a block's range: neighbours this close are equal but for rounding


@frozen(eq=False)
class Shrinking(Lossy):
    """The data are the result, shrunk by a whole factor."""

    factor: int

    def __post_init__(self) -> None:
        if self.factor not in _SCALES:
            raise UsageError(f"--scale must be 2, 3 or 4, not {self.factor!r}")

    @property
    def scale(self) -> int:
        return int(self.factor)

    @property
    def footprint(self) -> Footprint:
        """Tiles are cut from the input, with 1 / scale^2 of the usual pixels, as they then grow."""
        halo = CONTEXT // 2  # in input pixels, each of which is at least 2 of the result's
        return Footprint(halo=(0, halo, halo), size=self.scale**-2)

    def forward(self, block: Block) -> Block:
        """The block on the fine grid, as the planes of least norm that shrink exactly to it.

        The solver needs the data in the result's shape, and shrinks these planes to get them back.
        They are also its first guess.
        """
        reduction = Reduction(self.scale)
        enlarged = np.stack([reduction.least_norm(plane) for plane in block.channels])
        return replace(block, channels=enlarged, weights=None, operator=Operator(reduction))

    def validation(self, block: Block) -> Validation:
        """The problem of enlarging a half-sized copy of the block to what it was, for any factor.

        Two solvers are compared on it, by their summed absolute errors. That for flat regions must
        win by a margin, which falls to 0 as the share of equal neighbours rises to 1.
        """
        to_even_sides = [(0, 0), *((0, length % 2) for length in block.shape)]
        truth = np.pad(block.channels, to_even_sides, "edge")
        halved = np.stack([Reduction(2).apply(plane) for plane in truth])
        problem = Shrinking(2).forward(replace(block, channels=halved))

        def absolute_error(enlarged: Floats) -> float:
            return float(np.abs(enlarged - truth).sum())

        # The more neighbours along the rows are equal, the surer it is that this is a drawing.
        is_flat = np.abs(np.diff(truth)) <= _MAX_FLAT_STEP * np.ptp(truth)  # (C, Y, X - 1)
        flat_share = float(is_flat.mean())
        return Validation(problem, absolute_error, _MAX_MARGIN * (1 - flat_share**2))

    def stored(self, result: Floats, block: Block, given: Pixels) -> NDArray[Any]:
        """The result in the stored type. A given NaN or no-data marker becomes a square of them."""
        stored = block.units.scale.quantise(block.units.to_stored(result))
        has_value = is_number(given.values)
        if has_value.all():
            return stored
        return np.where(self.repeated(has_value), stored, self.repeated(given.values))

    def repeated(self, values: NDArray[Any]) -> NDArray[Any]:
        """(Y, X, ...) values on the fine grid, by nearest-neighbour enlargement."""
        return values.repeat(self.scale, 0).repeat(self.scale, 1)
