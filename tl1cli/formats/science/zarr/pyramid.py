"""Cuts a level into boxes that can be written side by side, and fills the smaller levels."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.formats.science.zarr.level import Box, Level

_BOX_SAMPLES = 1 << 21  # of a smaller level; its source has four or eight times as many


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


def whole(level: Level) -> Box:
    return tuple(slice(0, length) for length in level.shape)


def grown(
    unit: Sequence[int], shape: Sequence[int], axes: Sequence[int], samples: int
) -> list[int]:
    """A multiple of `unit` with up to `samples` on `axes`, which grows where it is shortest."""
    steps = [min(step, length) for step, length in zip(unit, shape, strict=True)]
    while 2 * math.prod(steps) <= samples and (short := [i for i in axes if steps[i] < shape[i]]):
        axis = min(short, key=steps.__getitem__)
        steps[axis] = min(2 * steps[axis], shape[axis])
    return steps


def boxes_of(level: Level) -> list[Box]:
    """Boxes that share no file."""
    return cut(whole(level), grown(level.files, level.shape, range(len(level.shape)), _BOX_SAMPLES))


def shrink(source: Level, smaller: Level, box: Box) -> None:
    """Fills `box` of `smaller` with the means of the voxels of `source` that each covers."""
    values = np.empty([span.stop - span.start for span in box], smaller.dtype)
    for piece in cut(box, grown([1] * len(box), values.shape, range(len(box)), _BOX_SAMPLES)):
        values[within(box, piece)] = _means(source, smaller, piece)
    smaller[box] = values


def _means(source: Level, smaller: Level, box: Box) -> NDArray[Any]:
    starts, ends = [], []
    for axis, span in enumerate(box):
        length = source.shape[axis]
        edges = (np.arange(span.start, span.stop + 1) * _factor(source, smaller, axis)).astype(int)
        starts.append(np.minimum(edges[:-1], length - 1))
        ends.append(min(max(edges[-1], starts[-1][-1] + 1), length))
    means = source[tuple(slice(int(s[0]), int(end)) for s, end in zip(starts, ends, strict=True))]
    for axis, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if source.shape[axis] != smaller.shape[axis]:
            means = _run_means(means, start - start[0], np.diff(start, append=end).clip(1), axis)
    return means if smaller.dtype.kind == "f" else np.rint(means)


def _run_means(values: NDArray[Any], starts: Any, counts: Any, axis: int) -> NDArray[Any]:
    """The means of runs along `axis`. This is four times as fast as `np.add.reduceat`."""
    along = (-1, *[1] * (values.ndim - axis - 1))
    sums: NDArray[Any] = values.take(starts, axis).astype(float)
    for step in range(1, counts.max()):
        reaches = True if step < counts.min() else (step < counts).reshape(along)
        np.add(sums, values.take(starts + step, axis, mode="clip"), out=sums, where=reaches)
    sums /= counts.reshape(along)
    return sums


def _factor(source: Level, smaller: Level, axis: int) -> float:
    """The whole ratio of the scales if the lengths bear it out, however they were rounded."""
    factor = round(smaller.scale[axis] / source.scale[axis]) if source.scale[axis] else 0
    length, reduced = source.shape[axis], smaller.shape[axis]
    return factor if factor > 0 and abs(length / factor - reduced) < 1 else length / reduced
