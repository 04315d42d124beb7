"""What happened to a picture besides its noise: the operator in the data term.

A degradation is the last stage before the method. It puts a block on the grid of the result and
gives it its operator, and in the end it says which stored pixels take the result. Denoising is
restoration with the `Identity`.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Block, Pixels
from tl1cli.stages import Stage

DITHER_PERIOD = 32
"""In pixels. Pieces of an image that start at multiples of it are rounded as the whole is."""
_PLASTIC = 1.324717957244746  # the real root of x^3 = x + 1, on which the R2 sequence rests


class Degradation(Stage):
    dtype: str | None = None
    """Of the result, if that is not the input's."""

    @property
    def scale(self) -> int:
        """How many times higher and wider the result is."""
        return 1

    def stored(self, result: Floats, block: Block, given: Pixels) -> NDArray[Any]:
        """(..., C) in the stored type, from the result for the block's core and its pixels."""
        return self._rounded(block.units.to_stored(result), block, given)

    def _rounded(self, values: Floats, block: Block, given: Pixels) -> NDArray[Any]:
        stored, hidden = np.empty(values.shape, given.values.dtype), given.hidden()
        if hidden is not None:
            values[hidden] = 0  # they may still be NaN
        for channel in range(values.shape[-1]):  # each is contiguous
            stored[..., channel] = block.units.scale.quantise(values[..., channel])
        if hidden is not None:
            stored[hidden] = given.values[hidden]
        return stored


@frozen
class Identity(Degradation):
    dithers: bool = False
    """Whether integers are rounded so that an area keeps a mean between two grey levels."""
    dtype: str | None = None
    """A type of float, if the result is not to be rounded."""

    def stored(self, result: Floats, block: Block, given: Pixels) -> NDArray[Any]:
        values = block.units.to_stored(result)
        if self.dtype:
            if (hidden := given.hidden()) is not None:
                values[hidden] = given.values[hidden]
            with np.errstate(over="ignore"):  # a marker such as -1e308 becomes infinite
                return values.astype(self.dtype, order="C")
        if self.dithers and block.units.quantum:
            values += _thresholds(block)[..., None]
        return self._rounded(values, block, given)


IDENTITY = Identity()


def _thresholds(block: Block) -> Floats:
    """The offsets for a block's core, from a pattern that repeats over the page."""
    rows, columns = (
        (start + np.arange(span.start, span.stop)) % DITHER_PERIOD
        for start, span in zip(block.origin[-2:], block.core[-2:], strict=True)
    )
    return np.asarray(_dither_pattern()[rows].take(columns, axis=1))


@cache
def _dither_pattern() -> Floats:
    """Evenly spaced offsets within half a grey level, in the order of Roberts's R2 sequence.

    That order spreads them evenly over any area. An exact level stays as it is.
    """
    places = np.arange(DITHER_PERIOD)
    sequence = np.add.outer(places / _PLASTIC**2, places / _PLASTIC) % 1
    # Ranks take the place of its values, so that the offsets of one period sum to 0.
    ranks = sequence.argsort(axis=None).argsort().reshape(sequence.shape)
    return np.asarray((ranks + 0.5) / ranks.size - 0.5, np.float32)
