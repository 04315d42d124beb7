"""Cuts a series into small windows, each of which runs through all of its pages.

A series is (N, Z, Y, X), for N pages: images (Z = 1) or volumes of the same scene. A window is
taken as a matrix with a row for each voxel and a column for each page (the Casorati matrix).
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats

Slices = tuple[slice, ...]
"""The place of one window, along Z, Y and X."""

# The voxels in a wide window, which is to hold an object such as a living cell. Set by judgement.
_WIDE_VOXELS_2D = 12**2
_WIDE_VOXELS_3D = 6**3

_SAMPLES_PER_BATCH = 2**19  # bounds the memory of the windows that are worked on at once
_FLOATS_PER_CACHE_LINE = 16


class Windows:
    """A grid of equal windows of about `voxels` voxels, which covers a page of (Z, Y, X) shape.

    With `overlap`, neighbouring windows share half of their side, rounded down.
    """

    def __init__(self, shape: tuple[int, ...], voxels: int, *, overlap: bool) -> None:
        self.sides = _most_even_sides(shape, voxels)
        """A window's extent along Z, Y and X."""
        self.voxel_count = math.prod(self.sides)
        self.starts = [
            _starts(length, side, overlap=overlap)
            for length, side in zip(shape, self.sides, strict=True)
        ]
        """For each axis, the indices at which windows start."""
        spans_by_axis = [
            [slice(start, start + side) for start in starts]
            for starts, side in zip(self.starts, self.sides, strict=True)
        ]
        self.places: list[Slices] = list(product(*spans_by_axis))
        """Every window of the grid, in row-major order."""

    @classmethod
    def wide(cls, shape: tuple[int, ...]) -> "Windows":
        """Overlapping windows of 12 x 12 pixels, or of 6 x 6 x 6 voxels if the pages are 3-D."""
        is_2d = shape[0] == 1
        return cls(shape, _WIDE_VOXELS_2D if is_2d else _WIDE_VOXELS_3D, overlap=True)

    def cut(self, series: NDArray[Any], places: list[Slices]) -> NDArray[Any]:
        """A (windows, voxels, N) copy of these windows, from a series laid out as (Z, Y, X, N)."""
        stacked = np.stack([series[place] for place in places])
        return stacked.reshape(len(places), self.voxel_count, -1)

    def batches(self, pages: int) -> Iterator[list[Slices]]:
        """All places in order, in batches of a bounded size, for a series of so many `pages`."""
        batch_size = max(_SAMPLES_PER_BATCH // (self.voxel_count * pages), 1)
        for first in range(0, len(self.places), batch_size):
            yield self.places[first : first + batch_size]


def pages_last(series: Floats) -> Floats:
    """A contiguous (Z, Y, X, N) copy of a (N, Z, Y, X) series, from which windows are cut fast."""
    moved = np.empty((*series.shape[1:], len(series)), series.dtype)
    # A cache line's worth of pages at a time is three times as quick as all at once.
    for first in range(0, len(series), _FLOATS_PER_CACHE_LINE):
        pages = slice(first, first + _FLOATS_PER_CACHE_LINE)
        moved[..., pages] = np.moveaxis(series[pages], 0, -1)
    return moved


def _most_even_sides(shape: tuple[int, ...], voxels: int) -> list[int]:
    """The sides of a window of about this many voxels, as near to a cube as the shape allows.

    The shortest axis is settled first, so that if it is too short for a cube, the others get longer
    sides. For 144 voxels on a 2-D page, that gives [1, 12, 12].
    """
    sides = list(shape)
    voxels_left = float(voxels)
    axes_left = len(shape)
    for axis in np.argsort(shape, kind="stable"):
        side_of_cube = round(voxels_left ** (1 / axes_left))
        sides[axis] = max(min(shape[axis], side_of_cube), 1)
        voxels_left /= sides[axis]
        axes_left -= 1
    return sides


def _starts(length: int, side: int, *, overlap: bool) -> list[int]:
    """Where windows start along one axis. The last is moved back, to end where the axis does."""
    step = math.ceil(side / 2) if overlap else side
    last_start = length - side
    return [*range(0, last_start, step), last_start]
