"""The same pixels of two pages, and where it is worth looking."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.formats import Page
from tl1cli.pixels.scale import Scale
from tl1cli.report.pictures import Unit

_BLOCK = 4  # noise is averaged over this many pixels a side before detail is looked for
_LARGEST_VALUE = 1e30  # beyond this, a float marks a gap


class Pair(NamedTuple):
    """On the output's grid, both RGB or both grey."""

    before: Unit
    after: Unit


def cut(before: Page, after: Page, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Pair:
    """Rows and columns of `after`, and the nearest pixels of `before`, which may be smaller."""
    (height, width), (tall, wide) = before.pixels.shape[:2], after.pixels.shape[:2]
    is_unrounded = after.pixels.dtype.kind == "f" and before.pixels.dtype.kind != "f"
    pair = (
        unit_of(before, rows * height // tall, columns * width // wide),
        unit_of(after, rows, columns, before.scale if is_unrounded else None),
    )
    return Pair(*np.broadcast_arrays(*pair))


def unit_of(
    page: Page, rows: NDArray[np.intp], columns: NDArray[np.intp], scale: Scale | None = None
) -> Unit:
    """These pixels, as RGB or grey. `scale` is that of their values, if not the page's own."""

    def taken(array: NDArray[Any]) -> NDArray[Any]:
        return array[rows].take(columns, axis=1)

    # Doubles, which keep the noise of data on a large offset.
    unit: NDArray[Any] = (scale or page.scale).to_unit(np.atleast_3d(taken(page.pixels)))
    if page.pixels.dtype.kind == "f":
        unit[~(np.abs(unit) < _LARGEST_VALUE)] = np.nan
    if (visible := page.visible) is not None:
        unit[~taken(visible)] = np.nan
    if page.colour == "cmyk":
        unit = (1 - unit[..., :3]) * (1 - unit[..., 3:4])
    return unit[..., : 3 if page.colour in ("rgb", "cmyk") else 1]


def around(centre: int, length: int, limit: int) -> range:
    """`length` indices about `centre`, moved or cut to lie in range(limit)."""
    start = max(min(centre - length // 2, limit - length), 0)
    return range(start, min(start + length, limit))


def find_focus(whole: Pair, restored: bool, side: int) -> tuple[int, int]:
    """The centre of the square with the most detail, or with the most change if `restored`."""
    height, width, _ = whole.after.shape
    if min(height, width) < 2 * _BLOCK:
        return height // 2, width // 2
    if restored:
        filled = np.isnan(whole.before) & ~np.isnan(whole.after)
        interest = _block_means(filled if filled.any() else np.abs(whole.after - whole.before))
    else:  # of the input, since the detail that was lost matters most
        interest = np.hypot(*np.gradient(_block_means(whole.before)))
    interest = np.nan_to_num(interest)
    # A tent, so that a lone spot ends up in the middle.
    tent = np.bartlett(2 * max(side // _BLOCK // 2, 1) + 3)
    for axis in (0, 1):
        centres = np.arange(interest.shape[axis]) + len(tent) // 2
        interest = np.apply_along_axis(np.convolve, axis, interest, tent).take(centres, axis)
    y, x = divmod(int(interest.argmax()), interest.shape[1])
    return y * _BLOCK + _BLOCK // 2, x * _BLOCK + _BLOCK // 2


def _block_means(image: NDArray[Any]) -> NDArray[Any]:
    rows, columns = image.shape[0] // _BLOCK, image.shape[1] // _BLOCK
    blocks = image[: rows * _BLOCK, : columns * _BLOCK].reshape(rows, _BLOCK, columns, -1)
    means: NDArray[Any] = blocks.mean(axis=1).mean(axis=2)
    return means
