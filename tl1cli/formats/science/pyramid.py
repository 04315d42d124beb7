"""Cuts a level into boxes that can be written side by side, and fills the smaller levels.

A voxel of a smaller level is the mean of a window of the level above. A level's shift is how far,
in voxels of the level above, those windows lie from the blocks that start at its corner. It is 0 in
a pyramid of block means, and -1/2 in one that was made by taking every second voxel.
"""

import math
from contextlib import suppress
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.science.boxes import ChunkedArray, cut, grown
from tl1cli.pixels.regions import Region, everything, lengths, within

_BOX_SAMPLES = 1 << 21  # of a smaller level; its source has four or eight times as many
_PROBES, _PROBE_SAMPLES = 4, 1 << 14  # boxes of a level that show how it was made
_RELATED = 0.25  # a level that correlates less with the one above shows nothing


class PyramidLevel(ChunkedArray, Protocol):
    """One array of a resolution pyramid, with the size and position of its voxels."""

    @property
    def scale(self) -> tuple[float, ...]:
        """The size of a voxel along each axis."""

    @property
    def translation(self) -> tuple[float, ...]:
        """Where the first voxel's centre lies; empty if that is not stated."""


def boxes_of(level: ChunkedArray) -> list[Region]:
    """Boxes that share no chunk or shard."""
    sides = grown(level.unit, level.shape, range(len(level.shape)), _BOX_SAMPLES)
    return cut(everything(level.shape), sides)


def shrink(source: PyramidLevel, smaller: PyramidLevel, box: Region) -> None:
    """Fills `box` of `smaller` with the means of the voxels of `source` that each covers."""
    values = np.empty(lengths(box), smaller.dtype)
    for piece in cut(box, grown([1] * len(box), values.shape, range(len(box)), _BOX_SAMPLES)):
        values[within(box, piece)] = _reduced(
            source, smaller, piece, _stated_shifts(source, smaller)
        )
    smaller[box] = values


def translation_of(level: PyramidLevel) -> NDArray[Any]:
    return np.array(level.translation or [0] * len(level.shape), float)


def _scaled_axes(source: PyramidLevel, smaller: PyramidLevel) -> dict[int, float]:
    """The axes that are reduced, with their factors, where the scales bear those out."""
    factors = {axis: _factor(source, smaller, axis) for axis in range(len(source.shape))}
    return {
        axis: factor
        for axis, factor in factors.items()
        if factor > 1
        and abs(source.scale[axis] * factor - smaller.scale[axis]) < source.scale[axis] / 2
    }


def _stated_shifts(source: PyramidLevel, smaller: PyramidLevel) -> list[float]:
    shifts = [0.0] * len(source.shape)
    for axis, factor in _scaled_axes(source, smaller).items() if smaller.translation else ():
        distance = smaller.translation[axis] - translation_of(source)[axis]
        shift = (distance - (smaller.scale[axis] - source.scale[axis]) / 2) / source.scale[axis]
        shifts[axis] = round(float(shift), 3) if abs(shift) < factor else 0
    return shifts


def measured_shifts(source: PyramidLevel, smaller: PyramidLevel) -> list[float]:
    """Those that best give the level as it is stored: means, or each block's first or last."""
    best = _stated_shifts(source, smaller)
    if not (probe := _probe(smaller)):
        return best
    stored = smaller[probe]
    # The level above is read once, with room for any shift.
    around = tuple(
        slice(max(0, int((span.start - 1) * factor)), math.ceil((span.stop + 1) * factor))
        if (factor := _factor(source, smaller, axis)) != 1
        else span
        for axis, span in enumerate(probe)
    )
    above = source[around]

    def likeness(shifts: list[float]) -> float:
        made = _window_means(above, around, source, smaller, probe, shifts)
        known = np.isfinite(made) & np.isfinite(stored)
        is_varied = known.any() and np.ptp(made[known]) > 0 < np.ptp(stored[known].astype(float))
        return max(np.corrcoef(made[known], stored[known])[0, 1] if is_varied else 0, _RELATED)

    for axis, factor in _scaled_axes(source, smaller).items():
        reach = (factor - 1) / 2
        trials = [[*best[:axis], shift, *best[axis + 1 :]] for shift in (0, -reach, reach)]
        best = max(best, *trials, key=likeness)
    return best


def _probe(level: PyramidLevel) -> Region | None:
    """A small box in which the level is not constant: the middle one, if that will do."""
    steps = grown([1] * len(level.shape), level.shape, range(len(level.shape))[-3:], _PROBE_SAMPLES)
    for place in sorted(np.linspace(0, 1, _PROBES + 1), key=lambda place: abs(2 * place - 1)):
        starts = (np.subtract(level.shape, steps) * place).astype(int).tolist()
        box = tuple(slice(start, start + step) for start, step in zip(starts, steps, strict=True))
        with suppress(ImageError):  # a damaged level is made anew like any other
            if len(np.unique(level[box])) > 1:
                return box
    return None


def _reduced(
    source: PyramidLevel, smaller: PyramidLevel, box: Region, shifts: list[float]
) -> NDArray[Any]:
    edges = [_edges(source, smaller, box, shifts, axis) for axis in range(len(box))]
    around = tuple(slice(int(low[0]), math.ceil(high[-1])) for low, high in edges)
    means = _window_means(source[around], around, source, smaller, box, shifts)
    return means if smaller.dtype.kind == "f" else np.rint(means)


def _edges(
    source: PyramidLevel, smaller: PyramidLevel, box: Region, shifts: list[float], axis: int
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Where the windows of `box` start and end along an axis of `source`."""
    factor, length = _factor(source, smaller, axis), source.shape[axis]
    edges = (np.arange(box[axis].start, box[axis].stop + 1) * factor + shifts[axis]).round(6)
    return edges[:-1].clip(0, length - 1), edges[1:].clip(min(1, factor), length)


def _window_means(
    values: NDArray[Any],
    around: Region,
    source: PyramidLevel,
    smaller: PyramidLevel,
    box: Region,
    shifts: list[float],
) -> NDArray[Any]:
    """`box` of `smaller`, from the `values` that `source` has in the box `around`."""
    for axis, span in enumerate(around):
        if source.shape[axis] == smaller.shape[axis]:
            continue
        low, high = (edge - span.start for edge in _edges(source, smaller, box, shifts, axis))
        first, along = low.astype(int), (-1, *[1] * (values.ndim - axis - 1))
        sums = np.zeros((*values.shape[:axis], len(first), *values.shape[axis + 1 :]))
        for step in range(math.ceil((high - first).max())):
            share = np.minimum(high, first + step + 1) - np.maximum(low, first + step)
            part, share = values.take(first + step, axis, mode="clip"), share.reshape(along)
            if (share == 1).all():  # nearly always, and twice as fast
                sums += part
            else:
                np.add(sums, part * share, out=sums, where=share > 0)
        sums /= (high - low).reshape(along)
        values = sums
    return values


def _factor(source: PyramidLevel, smaller: PyramidLevel, axis: int) -> float:
    """The whole ratio of the scales if the lengths bear it out, however they were rounded."""
    factor = round(smaller.scale[axis] / source.scale[axis]) if source.scale[axis] else 0
    length, reduced = source.shape[axis], smaller.shape[axis]
    return factor if factor > 0 and abs(length / factor - reduced) < 1 else length / reduced
