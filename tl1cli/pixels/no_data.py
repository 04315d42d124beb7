"""Constant fill: the value that padding, registration or a stripped skull leaves around the data.

It is no measurement, so it is kept as it is and left out of account.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.pixels.block import Mask, Pixels

_EVERY = 16  # the rows and columns that are looked at
_RUN = 8  # equal pixels in a row, or in a patch, that noise does not make
_LONG_RUN = 24  # nor noise of which half is clipped
_THICK = 5
_LEAST_SHARE = 0.005  # of the pixels, for fill to be worth finding
_MOST_FILLS = 2  # such as a border, and a burnt-out area
# If more than this share of the data comes near the fill's value, fill is told by its patches.
_FEW_NEAR = 0.002
# If more than this share has that value, the data dwell on it, as on zero photons.
_MOST_STRAYS = 0.15
_LEAST_TURNS = 0.25  # of the data's pixels are peaks or dips: 2/3 in white noise, none on a slope


class NoData(NamedTuple):
    value: NDArray[Any] | float
    """As stored; one for each of its channels, or for all."""
    channels: slice
    """It marks a pixel of these where all have it."""
    in_patches: bool = False
    """Whether a few pixels of this value, among others, are measurements after all."""
    spares_lines: bool = False
    """Whether thin lines of it are no fill."""

    def marks(self, values: NDArray[Any]) -> Mask:
        planes = np.moveaxis(values[..., self.channels], -1, 0)
        wanted = np.broadcast_to(self.value, len(planes))
        marked = np.asarray(reduce(np.logical_and, map(np.equal, planes, wanted)))
        if self.in_patches and marked.any():
            marked = np.stack([_patches(page) for page in marked])
        if self.spares_lines and marked.any():
            marked = marked & ~_thin_lines(marked)
        return marked

    def avoid(self, results: NDArray[Any], given: NDArray[Any]) -> None:
        """Moves the results that would pass for no data by one level, towards their inputs."""
        clashes = (results == self.value) & (given != self.value)
        if results.dtype.kind == "f":
            results[clashes] = np.nextafter(results[clashes], given[clashes])
        else:
            results[clashes] = self.value + np.sign(given[clashes] - self.value)


def hide(pixels: Pixels, fills: Sequence[NoData]) -> Pixels:
    """Of (Z, Y, X, C) pixels."""
    visible = None
    for fill in fills:
        if (marked := fill.marks(pixels.values)).any():
            visible = pixels.visible_samples.copy() if visible is None else visible
            visible[..., fill.channels] &= ~marked[..., None]
    return pixels if visible is None else pixels._replace(visible=visible)


def find_fills(windows: Sequence[Pixels], channels: slice) -> Iterator[NoData]:
    """Each value that covers whole areas of these windows, and gives way at once to noise."""
    lines = _lines([window.of_channels(channels) for window in windows])
    for _ in range(_MOST_FILLS):
        if not (fill := _widest_fill(lines, channels)):
            return
        yield fill
        lines[(lines == fill.value).all(axis=-1)] = np.nan


def _widest_fill(lines: NDArray[np.float64], channels: slice) -> NoData | None:
    repeats = (lines[1:] == lines[:-1]).all(axis=-1)
    flat = lines[_in_runs(repeats, _LONG_RUN)]
    if len(flat) < _LEAST_SHARE * len(lines):
        return None
    is_flat = _in_runs(repeats, _RUN)
    _, firsts, counts = np.unique(flat[:, 0], return_index=True, return_counts=True)
    value = flat[firsts[counts.argmax()]]
    is_equal = (lines == value).all(axis=-1)
    is_data = ~is_flat & ~np.isnan(lines[:, 0])
    size = np.count_nonzero(is_data)
    if counts.max() < _LEAST_SHARE * len(lines) or not size:
        return None
    strays = np.count_nonzero(is_equal & is_data) / size
    # Strokes on blank paper are too short to count, and so are photons in the dark.
    is_solid = _in_runs(is_data[1:] & is_data[:-1], 2 * _RUN)
    steps = np.diff(lines[:, 0])
    turns = np.count_nonzero((steps[1:] * steps[:-1] < 0) & is_solid[1:-1]) / size
    if strays > _MOST_STRAYS or turns < _LEAST_TURNS:
        return None
    grain = np.median(np.abs(steps[is_data[1:] & is_data[:-1]]))
    is_near = np.abs(lines[is_data, 0] - value[0]) <= grain
    return NoData(value, channels, in_patches=bool(is_near.mean() > _FEW_NEAR))


def _lines(windows: Sequence[Pixels]) -> NDArray[np.float64]:
    """(length, C): some rows and columns, the outermost among them, with NaN between and hidden."""
    found = []
    for window in windows:
        # Registration fills only some pages, so all are looked at, each in other places.
        every = _EVERY * (len(window.values) // 3 + 1)
        for z, axis in np.ndindex(len(window.values), 2):
            length = window.values.shape[1 + axis]
            picks = sorted({0, *range(z * _EVERY % every, length, every), length - 1})
            part = window.at(z).at((slice(None),) * axis + (picks,))
            lines = part.values.astype(np.float64)
            if (hidden := part.hidden()) is not None:
                lines[hidden] = np.nan
            lines = lines.swapaxes(0, axis)
            ended = np.concatenate([lines, np.full_like(lines[:, :1], np.nan)], axis=1)
            found.append(ended.reshape(-1, lines.shape[-1]))
    return np.concatenate(found)


def _in_runs(joins_next: Mask, length: int) -> Mask:
    """The pixels in runs of at least this length."""
    if np.count_nonzero(joins_next) < length - 1:
        return np.zeros(len(joins_next) + 1, bool)
    sizes = np.diff(np.flatnonzero(np.concatenate([[True], ~joins_next, [True]])))
    return np.repeat(sizes >= length, sizes)


def _thin_lines(marked: Mask) -> Mask:
    """The long, thin rows and columns of (Z, Y, X) marks that have data on both sides."""
    from scipy import ndimage

    # The fill goes on beyond the border, so the tip of a wedge that lies along it is not thin.
    padded = np.pad(marked, ((0, 0), (_THICK, _THICK), (_THICK, _THICK)), constant_values=True)
    thick = ndimage.grey_opening(padded, (1, _THICK, _THICK))[:, _THICK:-_THICK, _THICK:-_THICK]
    thin = marked & ~thick
    down = ndimage.grey_opening(thin, (1, _LONG_RUN, 1))
    across = ndimage.grey_opening(thin, (1, 1, _LONG_RUN))
    return np.asarray(down | across)


def _patches(marked: Mask) -> Mask:
    from scipy import ndimage  # slow to import

    labels, _ = ndimage.label(marked)
    return np.asarray(marked & (np.bincount(labels.ravel()) >= _RUN)[labels])
