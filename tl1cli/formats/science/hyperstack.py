"""Arranges the pages of any source as one array of time, channel, z, y and x."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.series import CHANNEL, DEPTH, TIME, UNKNOWN, Series
from tl1cli.formats.common.target import Capacity, Target
from tl1cli.frozen import frozen

# Any sample is stored as it is: measured values are never stretched to fill their type.
CAPACITY = Capacity(
    bits=None,
    colours=("grey", "rgb", "bands"),
    pages=True,
    voxel_size=True,
    full_scales=range(1, 2**32),
)


def peek(pages: Iterator[Page]) -> tuple[Page, Iterator[Page]]:
    """The first page, and all of them."""
    first = next(pages)
    return first, chain([first], pages)


def alike(pages: Iterator[Page], target: Target) -> Iterator[Page]:
    """`pages`, as long as they have one size and type."""
    layouts = set()
    for page in pages:
        layouts.add((page.pixels.shape, page.pixels.dtype))
        if len(layouts) > 1:
            raise ImageError(
                f"{target.title} cannot hold pages of different sizes or types; use --format tiff"
            )
        yield page


@frozen
class Hyperstack:
    series: Series
    shape: tuple[int, ...]  # T, C, Z, Y, X
    dtype: np.dtype[Any]
    planes: Iterator[tuple[tuple[int, int, int], NDArray[Any]]]  # each with its t, c and z
    bits: int | None  # that are significant

    @classmethod
    def of(
        cls,
        pages: Iterator[Page],
        target: Target,
        *,
        keep_rgb: bool = False,
        series: Series | None = None,
    ) -> "Hyperstack":
        """The channels of a page become planes of their own, unless `keep_rgb`.

        `series` is that of `pages`, if they are only some of the target's.
        """
        series = series or _one_series(target)
        first, pages = peek(alike(pages, target))
        bands = 1 if keep_rgb else first.channels
        order = _page_order(series)
        places = np.argsort(order, axis=None)

        def planes() -> Iterator[tuple[tuple[int, int, int], NDArray[Any]]]:
            for place, page in zip(places, pages, strict=True):
                t, c, z = map(int, np.unravel_index(place, order.shape))
                if page.alpha is not None:
                    target.report_dropped(["the alpha channel"])
                for band in range(bands):
                    plane = page.pixels if keep_rgb else np.atleast_3d(page.pixels)[..., band]
                    yield (t, c * bands + band, z), plane

        times, channels, depth = order.shape
        shape = (times, channels * bands, depth, *first.pixels.shape[:2])
        return cls(series, shape, first.pixels.dtype, planes(), first.significant_bits)

    def index(self, place: tuple[int, int, int]) -> int:
        """How many planes come before the one at `place`."""
        return int(np.ravel_multi_index(place, self.shape[:3]))


def _one_series(target: Target) -> Series:
    if len(target.series) == 1:
        return target.series[0]
    if target.series:
        target.report(f"the {len(target.series)} images in the file were joined into one stack")
    return Series.plain(target.page_count)


def _page_order(series: Series) -> NDArray[Any]:
    """The page at each t, c and z. The last unknown axis stands in for z, and others for time."""
    order = np.reshape(series.pages, series.shape).squeeze()
    axes = [name for name, length in zip(series.axes, series.shape, strict=True) if length > 1]
    if DEPTH not in axes and series.stack_axis and UNKNOWN in axes:
        axes["".join(axes).rindex(UNKNOWN)] = DEPTH
    rank = [(UNKNOWN, TIME, CHANNEL, DEPTH).index(name) for name in axes]
    depth = order.shape[axes.index(DEPTH)] if DEPTH in axes else 1
    return order.transpose(sorted(range(len(rank)), key=rank.__getitem__)).reshape(
        -1, series.length(CHANNEL), depth
    )
