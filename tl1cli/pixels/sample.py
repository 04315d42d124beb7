"""A part of an image or a stack, of bounded size, on which every automatic choice is made."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.pixels.planes import Planes, Region, to_luma_chroma

_WINDOW_SIDE = 128
_WINDOW_COUNT = 25
_STRAYS = 4


@dataclass(frozen=True)
class Sample:
    """The whole of a small image, or windows spread over a large one. Hidden pixels are NaN."""

    channels: Floats
    """(C, N, h, w), as stored. Of a volume, (C, pages, N, h, w): boxes in place of windows."""
    offset: float = 0.0
    """What to add to a value for its distance from a stored zero."""

    @classmethod
    def of(cls, *pages: Planes) -> "Sample":
        """From one or more 2-D pages of the same size."""
        offset = pages[0].offset
        windows = [
            page.read_channels(region) + (page.offset - offset)
            for page in pages
            for region in _regions(page, math.ceil(_WINDOW_COUNT / len(pages)))
        ]
        return cls(np.stack(windows, axis=1).astype(np.float32, copy=False), offset)

    @cached_property
    def planes(self) -> Floats:
        """(C, N, h, w), with RGB as luma and chroma."""
        return to_luma_chroma(self.channels)

    @cached_property
    def extremes(self) -> tuple[float, float]:
        return (
            float(np.fmin.reduce(self.channels, axis=None)),
            float(np.fmax.reduce(self.channels, axis=None)),
        )

    @property
    def spread(self) -> float:
        """From the lowest value to the highest; 0 if nothing is visible."""
        low, high = self.extremes
        return high - low if high > low else 0.0

    @cached_property
    def is_clipped(self) -> bool:
        """Whether more than a stray few values sit at the extremes."""
        counts = (int(np.count_nonzero(self.channels == each)) for each in self.extremes)
        return sum(counts) > _STRAYS

    @cached_property
    def clipped(self) -> Floats:
        """(N, h, w): the share of each pixel's channels that sit at an extreme.

        Going by the data's extremes, not the type's, also finds 12-bit white in a 16-bit file.
        """
        if not self.is_clipped:
            return np.zeros(self.channels.shape[1:], np.float32)
        low, high = self.extremes
        at_extreme = (self.channels == low) | (self.channels == high)
        share: Floats = reduce(np.add, at_extreme.view(np.uint8)) * np.float32(1 / len(at_extreme))
        return share


def spread_out(usable: NDArray[np.bool_], count: int) -> Sequence[tuple[int, ...]]:
    """The indices of up to `count` usable cells (any, if none is), evenly spread.

    Steps of the golden ratio keep the picks from lining up in a few columns of the grid.
    """
    cells = np.argwhere(usable if usable.any() else ~usable)
    if len(cells) > count:
        picks = np.arange(count)
        runs = np.linspace(0, len(cells), count + 1).astype(int)
        cells = cells[runs[:-1] + (picks * 0.618034 % 1 * np.diff(runs)).astype(int)]
    return [tuple(cell) for cell in cells.tolist()]


def _regions(planes: Planes, count: int) -> list[Region]:
    if math.prod(planes.shape) <= count * _WINDOW_SIDE**2:
        return [np.s_[:, :]]
    height, width = (min(_WINDOW_SIDE, length) for length in planes.shape)
    rows, columns = planes.shape[0] // height, planes.shape[1] // width
    # A glance at 16 pixels of each window passes over those that are blank or hidden.
    down, across = math.gcd(height, 4), math.gcd(width, 4)
    glance = planes.read_channels(
        np.s_[: rows * height : height // down, : columns * width : width // across]
    ).reshape(-1, rows, down, columns, across)
    varies = np.fmax.reduce(glance, axis=(2, 4)) > np.fmin.reduce(glance, axis=(2, 4))
    return [
        np.s_[row * height : (row + 1) * height, column * width : (column + 1) * width]
        for row, column in spread_out(varies.any(axis=0), count)
    ]
