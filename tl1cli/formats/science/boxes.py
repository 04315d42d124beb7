"""Boxes of an array that is stored in chunks, as in HDF5 and Zarr."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Box = tuple[slice, ...]


class ChunkedArray(Protocol):
    """An array on disk, which is read and written a box at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def unit(self) -> tuple[int, ...]:
        """The shape of the least that can be written at once: a chunk, or a shard of chunks."""

    def __getitem__(self, box: Box) -> NDArray[Any]: ...

    def __setitem__(self, box: Box, values: NDArray[Any]) -> None: ...


def whole(shape: Sequence[int]) -> Box:
    return tuple(slice(0, length) for length in shape)


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)


def cut(box: Box, steps: Sequence[int]) -> list[Box]:
    spans = [
        [slice(start, min(start + step, span.stop)) for start in range(span.start, span.stop, step)]
        for span, step in zip(box, steps, strict=True)
    ]
    return list(product(*spans))


def within(outer: Box, inner: Box) -> Box:
    """`inner`, counted from the corner of `outer`."""
    return tuple(
        slice(i.start - o.start, i.stop - o.start) for o, i in zip(outer, inner, strict=True)
    )


def grown(
    unit: Sequence[int], shape: Sequence[int], axes: Sequence[int], samples: int
) -> list[int]:
    """A multiple of `unit` with up to `samples` on `axes`, which grows where it is shortest."""
    steps = [min(step, length) for step, length in zip(unit, shape, strict=True)]
    while 2 * math.prod(steps) <= samples and (short := [i for i in axes if steps[i] < shape[i]]):
        axis = min(short, key=steps.__getitem__)
        steps[axis] = min(2 * steps[axis], shape[axis])
    return steps
