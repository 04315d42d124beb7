"""Boxes of an array that is stored in chunks, as in HDF5 and Zarr."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from tl1cli.pixels.regions import Region


class ChunkedArray(Protocol):
    """An array on disk, which is read and written a box at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def unit(self) -> tuple[int, ...]:
        """The shape of the least that can be written at once: a chunk, or a shard of chunks."""

    def __getitem__(self, box: Region) -> NDArray[Any]: ...

    def __setitem__(self, box: Region, values: NDArray[Any]) -> None: ...


def cut(box: Region, steps: Sequence[int]) -> list[Region]:
    spans = [
        [slice(start, min(start + step, span.stop)) for start in range(span.start, span.stop, step)]
        for span, step in zip(box, steps, strict=True)
    ]
    return list(product(*spans))


def grown(
    unit: Sequence[int], shape: Sequence[int], axes: Sequence[int], samples: int
) -> list[int]:
    """A multiple of `unit` with up to `samples` on `axes`, which grows where it is shortest."""
    steps = [min(step, length) for step, length in zip(unit, shape, strict=True)]
    while 2 * math.prod(steps) <= samples and (short := [i for i in axes if steps[i] < shape[i]]):
        axis = min(short, key=steps.__getitem__)
        steps[axis] = min(2 * steps[axis], shape[axis])
    return steps
