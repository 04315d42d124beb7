"""Mosaics of filters on a sensor, and their conversion to and from a plane for each filter.

A mosaic repeats a square cell of filters. Bayer's colours (1976) and the four polarisers of a
polarisation camera repeat after 2 pixels, and Fujifilm's X-Trans after 6. A site is one place in
that cell, and sites are numbered row by row. Neighbouring pixels see different light, so the pixels
of each site are denoised as a plane of their own.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Mosaic(NamedTuple):
    """A kind of mosaic."""

    period: int
    """The side of its repeating cell, in pixels."""
    name: str
    """What messages call it, with the article."""


BAYER = Mosaic(2, "a Bayer mosaic")
X_TRANS = Mosaic(6, "an X-Trans mosaic")
FOUR_FILTERS = Mosaic(2, "a mosaic of four filters, such as polarisers")


def to_planes(values: NDArray[Any], period: int) -> NDArray[Any]:
    """Splits a (Z, Y, X) mosaic into its sites: (Z, Y / period, X / period, period**2).

    Cells that the bottom or the right edge cuts short are completed, so the lengths round up.
    """
    for axis in (1, 2):
        values = _with_whole_cells(values, period, axis)
    planes = [values[:, y::period, x::period] for y, x in np.ndindex(period, period)]
    return np.stack(planes, axis=-1)


def to_mosaic(planes: NDArray[Any]) -> NDArray[Any]:
    """Interleaves (Z, Y, X, period**2) planes into a mosaic: (Z, period * Y, period * X)."""
    depth, height, width, site_count = planes.shape
    period = math.isqrt(site_count)
    # (Z, Y, X, row in the cell, column in the cell)
    cells = planes.reshape(depth, height, width, period, period)
    in_pixel_order = cells.swapaxes(2, 3)  # (Z, Y, row in the cell, X, column in the cell)
    return in_pixel_order.reshape(depth, period * height, period * width)


def _with_whole_cells(values: NDArray[Any], period: int, axis: int) -> NDArray[Any]:
    """The mosaic, extended along an axis to a multiple of its period.

    Each new line is a copy of the line one period before it, which has the same filters.
    """
    length = values.shape[axis]
    missing = (-length) % period  # the lines up to the next multiple
    if missing == 0:
        return values
    copied_lines = np.arange(length, length + missing) - period
    lines = np.concatenate([np.arange(length), copied_lines])
    return values.take(lines, axis, mode="clip")  # an image may be smaller than one cell
