"""Where to look, when a measurement cannot afford to read all the data.

No pick depends on the pixels' values, and random picks have a fixed seed. So the same image always
gives the same sample.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

_Item = TypeVar("_Item")
_Array = TypeVar("_Array", bound=NDArray[Any])

_GOLDEN_RATIO_STEP = 0.618034  # (sqrt(5) - 1) / 2
_SEED = 0


def midpoints(total: int, count: int) -> list[int]:
    """The middle index of each of `count` equal parts of range(total)."""
    return [(2 * part + 1) * total // (2 * count) for part in range(count)]


def evenly_spaced(items: Sequence[_Item], count: int) -> list[_Item]:
    """`count` of the items, in order. Items repeat if there are fewer than that."""
    return [items[index] for index in midpoints(len(items), count)]


def first_to_last(total: int, count: int) -> list[int]:
    """Up to `count` different indices, evenly spaced from 0 to `total` - 1 with both included."""
    indices = np.linspace(0, total - 1, count).astype(int)
    return sorted(set(indices.tolist()))


def spread_out(total: int, count: int) -> NDArray[np.intp]:
    """Up to `count` indices below `total`, in order: one from each of `count` equal parts.

    Pick i lies at the fraction (0.618 i) mod 1 of its part. So where the indices number the cells
    of a grid, the picks do not line up in a few of its columns, as midpoints would.
    """
    if total <= count:
        return np.arange(total)
    edges = np.linspace(0, total, count + 1).astype(int)
    fractions = np.arange(count) * _GOLDEN_RATIO_STEP % 1
    return np.asarray(edges[:-1] + (fractions * np.diff(edges)).astype(int))


def stride_for(total: int, most: int) -> int:
    """A step for which items[::step] holds at most `most` of `total` items. `total` may be 0."""
    return total // most + 1


def smallest_stride(total: int, most: int) -> int:
    """The smallest step for which items[::step] holds at most `most` of `total` > 0 items.

    It is one less than `stride_for` where `most` divides `total`, and otherwise the same.
    """
    return math.ceil(total / most)


def thinned(values: _Array, most: int) -> _Array:
    """A view of at most `most` entries along the first axis, at equal steps."""
    return values[:: stride_for(len(values), most)]  # type: ignore[return-value]


def thinned_to_at_least(values: _Array, least: int) -> _Array:
    """A view of `least` to 2 * `least` entries along the first axis, or all if it has fewer."""
    step = max(len(values) // least, 1)
    return values[::step]  # type: ignore[return-value]


def thinned_pixels(values: _Array, about: int) -> _Array:
    """A view of `about` entries of a flattened image, within a factor of 2, or all if it has fewer.

    The step is odd, so that in an image of even width it does not return to the same few columns.
    """
    odd_step = (len(values) // about) | 1  # rounded up to an odd number
    return values[::odd_step]  # type: ignore[return-value]


def random_picks(
    total: int, count: int, rng: "np.random.Generator | None" = None
) -> NDArray[np.intp]:
    """Up to `count` different indices below `total`, in random order.

    They are drawn from a fixed seed, unless `rng` is given.
    """
    if rng is None:
        rng = np.random.default_rng(_SEED)
    return rng.permutation(total)[:count]


def random_within_mask(pages: int, mask: NDArray[np.bool_], count: int) -> NDArray[np.intp]:
    """`count` sorted flat indices into a stack of shape (pages, *mask.shape), all within the mask.

    They are drawn from a fixed seed, with replacement.
    """
    rng = np.random.default_rng(_SEED)
    index_in_page = rng.choice(np.flatnonzero(mask), count)
    page = rng.integers(pages, size=count)
    return np.sort(page * mask.size + index_in_page)


def centred_spans(length: int, side: int, count: int) -> list[slice]:
    """`count` spans of `side` pixels, each centred in one of `count` equal parts of an axis.

    Spans may overlap. One that would leave the axis is shifted back, and cut if the axis is short.
    """
    last_start = max(length - side, 0)
    starts = (min(max(middle - side // 2, 0), last_start) for middle in midpoints(length, count))
    return [slice(start, min(start + side, length)) for start in starts]


def diagonal_boxes(
    shape: tuple[int, int], size: tuple[int, int], count: int
) -> list[tuple[slice, slice]]:
    """`count` (rows, columns) boxes, evenly spread from an image's top left to its bottom right.

    `shape` is the image's (height, width). `size` is that of a box, unless the image is smaller.
    """
    rows = centred_spans(shape[0], size[0], count)
    columns = centred_spans(shape[1], size[1], count)
    return list(zip(rows, columns, strict=True))
