"""Where the figures look: the enlarged region and the lines of the profiles."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from tl1cli.frozen import frozen

_REGION_SIDES = (48, 128)  # a fifth of the image, within these bounds
_LINE_REACH = 20  # pixels on each side of the edge
_PLATEAU = 6  # an edge is a step between the means of this many pixels


class EnlargedRegion(NamedTuple):
    """The rectangle of an image that the figures show enlarged, in pixels."""

    x: int
    y: int
    width: int
    height: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return np.s_[self.y : self.y + self.height, self.x : self.x + self.width]

    def fits(self, height: int, width: int) -> bool:
        return self.x + self.width <= width and self.y + self.height <= height


class Line(NamedTuple):
    x0: int
    y0: int
    x1: int
    y1: int

    @property
    def pixels(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The rows and columns that it passes through, ends included."""
        count = max(abs(self.x1 - self.x0), abs(self.y1 - self.y0)) + 1
        points = np.linspace((self.y0, self.x0), (self.y1, self.x1), count).round().astype(np.intp)
        return points[:, 0], points[:, 1]

    def fits(self, height: int, width: int) -> bool:
        return max(self.x0, self.x1) < width and max(self.y0, self.y1) < height


@frozen
class Marks:
    """What the user gave; the rest is chosen from the clean image."""

    region: EnlargedRegion | None = None
    lines: tuple[Line, ...] = ()

    def place(self, grey: NDArray[Any]) -> tuple[EnlargedRegion, list[Line], list[str]]:
        """The marks for one image, and a note on each given one that does not fit it."""
        given: list[tuple[str, EnlargedRegion | Line]] = [
            ("--profile", line) for line in self.lines
        ]
        given += [("--region", self.region)] if self.region else []
        notes = [
            f"{flag} {','.join(map(str, mark))} is not used: it does not fit in "
            f"{grey.shape[1]}x{grey.shape[0]} pixels"
            for flag, mark in given
            if not mark.fits(*grey.shape)
        ]
        region = self.region if self.region and self.region.fits(*grey.shape) else _busiest(grey)
        lines = [line for line in self.lines if line.fits(*grey.shape)]
        if not lines:
            y, x0, x1 = _across_an_edge(grey)
            x, y0, y1 = _across_an_edge(grey.T)
            lines = [Line(x0, y, x1, y), Line(x, y0, x, y1)]
        return region, lines, notes


def _busiest(grey: NDArray[Any]) -> EnlargedRegion:
    """The square with the most variation."""
    side = int(np.clip(min(grey.shape) // 5, *_REGION_SIDES))
    height, width = (min(side, length) for length in grey.shape)
    steps = (np.abs(np.diff(grey, axis=i, prepend=grey.take([0], i))) for i in (0, 1))
    variation = ndimage.uniform_filter(np.nan_to_num(sum(steps)), (height, width))
    inside = variation[height // 2 :, width // 2 :]
    y, x = _peak(inside[: grey.shape[0] - height + 1, : grey.shape[1] - width + 1])
    return EnlargedRegion(x, y, width, height)


def _across_an_edge(grey: NDArray[Any]) -> tuple[int, int, int]:
    """The row, and the first and last column, of a line across the highest step."""
    height, width = grey.shape
    reach, margin = min(_LINE_REACH, (width - 1) // 2), min(_LINE_REACH, height // 4)
    step = ndimage.correlate1d(grey, np.repeat([-1.0, 1.0], _PLATEAU), axis=1)
    # Averaged over a few rows, so that the line crosses an edge and not a corner or a dot.
    step = np.abs(ndimage.uniform_filter1d(np.nan_to_num(step), _PLATEAU, axis=0))
    y, x = _peak(step[margin : height - margin, reach : width - reach])
    return y + margin, x, x + 2 * reach


def _peak(values: NDArray[Any]) -> tuple[int, int]:
    return divmod(int(values.argmax()), int(values.shape[1]))
