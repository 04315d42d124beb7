"""The bounded part of an image on which every automatic choice is made.

This file reads the windows. core/sampling.py has the rules that spread them over an image.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from tl1cli.core import kernels
from tl1cli.core.sampling import midpoints, spread_out
from tl1cli.engine.image import Image
from tl1cli.pixels.block import Block
from tl1cli.pixels.regions import Region, everything
from tl1cli.pixels.stored import Pixels
from tl1cli.pixels.units import Units, Zero
from tl1cli.settings import Settings

_WINDOW = (1, 128, 128)
_WINDOWS = 25
_BOX = (12, 256, 256)
_BOXES = 8
_SERIES_BOX = {3: (512, 128, 128), 4: (512, 24, 48, 48)}  # by the number of axes
_SERIES_BOXES = 2
_PAGES = 8  # that a stack's windows come from
_PAGE_VALUES = 1 << 25  # fewer pages will do, if they hold this many values
_JPEG_GRID = 8  # windows start on it, so that they show its rounding
_FARTHEST = 100  # times the size of the values
_MOST_PROBES = 4096  # after so many, the few windows that were found must do


class Window(NamedTuple):
    pixels: Pixels
    """(Z, Y, X, C)"""
    origin: tuple[int, ...]
    """(t, z, y, x) in the image's source."""
    zero: Zero
    full_scale: float | None

    @classmethod
    def read(cls, image: Image, box: Region) -> "Window":
        t, z = image.origin
        origin = (t, z + box[0].start, *(span.start for span in box[1:]))
        return cls(image.read(box), origin, image.zero, image.full_scale)


def of_pages(image: Image, most: int = _PAGES) -> list[Window]:
    """Windows of a few pages. A small page is taken whole."""
    pages = some_pages(image, most)
    share = math.ceil(_WINDOWS / len(pages))
    size: tuple[int, ...] = _WINDOW
    if math.prod(image.extent[1:]) <= share * math.prod(_WINDOW):
        size = (1, *image.extent[1:])
    return [window for page in pages for window in windows(page, size, share)]


def some_pages(image: Image, most: int = _PAGES) -> list[Image]:
    """Up to `most` of its pages, evenly spread."""
    count = min(image.page_count, most, _PAGES, _PAGE_VALUES // math.prod(image.shape[2:]) + 1)
    places = (divmod(index, image.shape[1]) for index in midpoints(image.page_count, count))
    return [image.stack(t).page(z) for t, z in places]


def of_volume(image: Image, count: int = _BOXES) -> list[Window]:
    return windows(image, _BOX, count)


def of_series(image: Image, count: int = _SERIES_BOXES) -> list[Window]:
    return windows(image, _SERIES_BOX[len(image.extent)], count)


def windows(image: Image, size: tuple[int, ...], count: int) -> list[Window]:
    """Up to `count` boxes of at most this (Z, Y, X) size, spread over what is not blank.

    Where blank ones turn up, the search grows fourfold until it has enough, so that an image which
    is mostly empty is read only as far as it must be. The first blank box comes last, to show
    what fills the rest.
    """
    size = tuple(map(min, size, image.extent))
    steps = (*[1] * (len(size) - 2), _JPEG_GRID, _JPEG_GRID)
    starts = list(map(_starts, image.extent, size, steps))
    grid = (image.shape[0], *map(len, starts))

    def box(cell: tuple[int, ...]) -> Region:
        sides = zip(starts, cell[1:], size, strict=True)
        return tuple(slice(each[i], each[i] + side) for each, i, side in sides)

    @cache
    def varies(cell: tuple[int, ...]) -> bool:
        pages, *rest = box(cell)
        middle = (pages.start + pages.stop) // 2
        return not image.stack(cell[0]).read((slice(middle, middle + 1), *rest)).is_blank()

    def window(cell: tuple[int, ...]) -> Window:
        found = Window.read(image.stack(cell[0]), box(cell))
        # Copied, since a view would keep its whole page.
        return found._replace(pixels=found.pixels.rearranged(np.copy))

    total = math.prod(grid)
    if total == 1:
        return [window((0,) * len(grid))]
    probes = count
    while True:
        cells = np.transpose(np.unravel_index(spread_out(total, probes), grid)).tolist()
        found = list(filter(varies, map(tuple, cells)))
        if len(found) >= count or probes >= total or (found and probes >= _MOST_PROBES):
            blank = [cell for cell in map(tuple, cells) if not varies(cell)][:1]
            return [*map(window, [*(found[i] for i in spread_out(len(found), count)), *blank])]
        probes *= 4


class FittedUnits(NamedTuple):
    """What makes the floats of an image mean what those of a fit did."""

    typical: float
    """As in `Units`, and the same for every tile, so that even their rounding is."""
    stretch: float
    """The full scale of the fit over the image's own, in real values."""

    def applied_to(self, units: Units) -> Units:
        scale = replace(units.scale, span=units.scale.span * self.stretch)
        # A value far from the image's own would round its detail away.
        is_near = abs(self.typical - units.typical) < _FARTHEST * (abs(units.typical) + scale.span)
        return replace(units, scale=scale, typical=self.typical if is_near else units.typical)


def blocks_of(
    windows: Sequence[Window],
    channels: slice,
    settings: Settings,
    *,
    joins_pages: bool = False,
    restores: bool = False,
    fitted: FittedUnits | None = None,
) -> list[Block]:
    """The windows as floats in common units. Only pages that are joined keep their Z axis."""
    cut = [window.pixels.of_channels(channels).at(... if joins_pages else 0) for window in windows]
    middle = cut[len(cut) // 2]
    is_double = middle.values.dtype.kind == "f" and middle.values.itemsize > 4
    is_single_solver = restores or kernels.are_used(settings)
    dtype = np.float64 if settings.paper or (is_double and not is_single_solver) else np.float32
    zero = None if settings.paper else windows[0].zero  # the paper's stop test needs the offset
    units = Units.of(middle, settings.data_range or windows[0].full_scale, dtype, zero)
    if fitted:
        units = (fitted if zero else fitted._replace(typical=units.typical)).applied_to(units)

    def block(pixels: Pixels, window: Window) -> Block:
        core = everything(pixels.values.shape[:-1])
        guide = units.guide_of(pixels)
        return Block(units.to_floats(pixels), units, window.origin, core, guide=guide)

    return list(map(block, cut, windows))


def without_blanks(windows: list[Window]) -> list[Window]:
    """The windows that show something, or else the first."""
    return [window for window in windows if not window.pixels.is_blank()] or windows[:1]


def _starts(length: int, side: int, grid: int) -> list[int]:
    """The starts of boxes that cover an axis, overlapping where they must."""
    count = math.ceil(length / side)
    return sorted({(length - side) * i // max(count - 1, 1) // grid * grid for i in range(count)})
