"""What happened to a picture besides its noise: the operator in the data term.

A degradation is the last stage before the method. It puts a block on the grid of the result and
gives it its operator, and in the end it says which stored pixels take the result. Denoising is
restoration with the `Identity`.

A *block* is an image or a tile of it, as floats with the channels first. Its *core* is the part
without the halo. *Stored* pixels have the file's own type and units, with the channels last.
*Hidden* pixels are masked or not numbers.

    lossy.py          `Lossy`, the contract for blur, holes and shrinking
    blur.py           deblurring
    holes.py          inpainting
    shrinking.py      enlarging
    detail.py         how much detail the wanted picture has, which sets their parameters
    compression.py    JPEG's quantisation, for --deblock

Deblurring also has:

    psf.py            the point spread function, from a name or an array
    psf_cleaning.py   cleans one that comes as an array
    borders.py        the borders of a blurred picture
    glare.py          highlights that the sensor clipped
    photon_counts.py  for counts, a result that is not negative and has the same total
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Block
from tl1cli.pixels.stored import Pixels
from tl1cli.stages import Stage

DITHER_PERIOD = 32
"""In pixels. Pieces of an image that start at multiples of it are rounded as the whole is."""
_PLASTIC_NUMBER = 1.324717957244746  # the real root of x^3 = x + 1


class Degradation(Stage):
    """A stage that also turns the final result into stored pixels."""

    dtype: str | None = None
    """The result's type, if that is not the input's."""

    @property
    def scale(self) -> int:
        """How many times higher and wider the result is."""
        return 1

    def stored(self, result: Floats, block: Block, given: Pixels) -> NDArray[Any]:
        """The (..., C) pixels to store, from the (C, ...) result for the block's core.

        `given` are the input's pixels in that core. The result may be overwritten.
        """
        return self._rounded(block.units.to_stored(result), block, given)

    def _rounded(self, values: Floats, block: Block, given: Pixels) -> NDArray[Any]:
        """(..., C) floats in stored units, cast to the input's type. Hidden pixels are copied."""
        stored = np.empty(values.shape, given.values.dtype)
        hidden = given.hidden()
        if hidden is not None:
            values[hidden] = 0  # they may still be NaN, which no integer can hold
        for channel in range(values.shape[-1]):  # one at a time, since each is contiguous
            stored[..., channel] = block.units.scale.quantise(values[..., channel])
        if hidden is not None:
            stored[hidden] = given.values[hidden]
        return stored


@frozen
class Identity(Degradation):
    """No operator: the picture has suffered only noise."""

    dithers: bool = False
    """Whether integers are rounded so that an area keeps a mean between two grey levels."""
    dtype: str | None = None
    """A type of float, if the result is not to be rounded."""

    def stored(self, result: Floats, block: Block, given: Pixels) -> NDArray[Any]:
        """The result as floats of `dtype`, or else in the input's type, dithered if asked."""
        values = block.units.to_stored(result)
        if self.dtype:
            hidden = given.hidden()
            if hidden is not None:
                values[hidden] = given.values[hidden]
            with np.errstate(over="ignore"):  # a marker such as -1e308 becomes infinite
                return values.astype(self.dtype, order="C")
        if self.dithers and block.units.quantum:  # the size of a grey level, or 0 for floats
            values += _dither_offsets(block)[..., None]
        return self._rounded(values, block, given)


IDENTITY = Identity()


def _dither_offsets(block: Block) -> Floats:
    """(Y, X): the dither for a block's core, cut from a pattern that repeats over the image."""
    top, left = block.origin[-2:]  # the block's place in the image; the core counts from there
    row_span, column_span = block.core[-2:]
    rows = (top + np.arange(row_span.start, row_span.stop)) % DITHER_PERIOD
    columns = (left + np.arange(column_span.start, column_span.stop)) % DITHER_PERIOD
    return np.asarray(_dither_pattern()[rows].take(columns, axis=1))


@cache
def _dither_pattern() -> Floats:
    """One square period of the offsets that are added before rounding, in grey levels.

    They are evenly spaced between -1/2 and 1/2, so a value that is a whole number stays as it is.
    Their order is that of Roberts's R2 sequence, (y / p^2 + x / p) mod 1 with p the plastic number,
    which gives any small area an even share of low and high offsets.
    """
    indices = np.arange(DITHER_PERIOD)
    sequence = np.add.outer(indices / _PLASTIC_NUMBER**2, indices / _PLASTIC_NUMBER) % 1
    # Ranks take the place of its values, so that the offsets of one period sum to 0.
    ranks = sequence.argsort(axis=None).argsort().reshape(sequence.shape)
    return np.asarray((ranks + 0.5) / ranks.size - 0.5, np.float32)
