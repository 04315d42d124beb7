"""The pages that stripes are looked for in, and the directions in which stripes can run.

All code for stripes is written for vertical ones. Horizontal stripes are the vertical stripes of
the transposed image, and rings are those of its polar form.
"""

from typing import Literal, Protocol

from tl1cli.core.arrays import Floats
from tl1cli.frozen import frozen

Direction = Literal["auto", "vertical", "horizontal", "rings"]
"""The choices of --destripe. "auto" tests both straight directions."""

STRAIGHT_DIRECTIONS: tuple[Direction, ...] = ("vertical", "horizontal")

Box = tuple[slice, slice]
"""The rows and the columns of a rectangle in a page."""


class ReadablePage(Protocol):
    """A 2-D image that is read box by box, so that it need not fit in memory."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""

    def read(self, box: Box) -> Floats:
        """The box as float32 (channel, row, column), with NaN at hidden pixels."""


@frozen
class ArrayPage:
    """A `ReadablePage` for a (channel, row, column) array in memory."""

    channels: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return self.channels.shape[1], self.channels.shape[2]

    def read(self, box: Box) -> Floats:
        rows, columns = box
        return self.channels[:, rows, columns]


def upright(image: Floats, direction: Direction) -> Floats:
    """A view of (..., row, column) in which stripes of this straight direction run down columns.

    For horizontal stripes that is the transpose, so a second call turns the image back.
    """
    return image.swapaxes(-2, -1) if direction == "horizontal" else image
