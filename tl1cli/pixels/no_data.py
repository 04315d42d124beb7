"""Constant fill: the value that padding, registration or a stripped skull leaves around the data.

Fill is no measurement, so it is hidden: it is kept as it is, and affects no other pixel. It is
recognised as one value that covers whole areas, while the rest of the image is noisy. The flat
areas of a clean drawing, and the zeros among sparse photon counts, are not fill.

The search reads only some rows and columns, joined end to end into one long *profile*. They come
from *windows*: (Z, Y, X, C) boxes sampled from the image, of Z pages each. `Pixels` holds a box's
stored values and its mask, and `at` indexes both as NumPy does. The *data* are the pixels of the
profile that are neither hidden nor in a run of equal values.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Mask
from tl1cli.pixels.stored import Pixels

# All of these are set by judgement. Lengths are in pixels.
_LINE_SPACING = 16  # between the rows, and between the columns, that are read of a single page
_LINE_BUDGET_IN_PAGES = 3  # a whole window gets about as many lines as this many single pages
_MAX_FILLS = 2  # different values, such as those of a border and of a burnt-out area

# What makes a value a candidate:
_MIN_FILL_RUN = 24  # equal pixels in a row. Noise makes shorter runs, even if half is clipped.
_MIN_FILL_SHARE = 0.005  # of the profile, in such runs. Less fill is not worth finding.

# What the rest of the profile, the data, must be like:
_MIN_FLAT_RUN = 8  # equal pixels in a row, which noise does not make, so that they are not data
# The share of the data that has the candidate's value. With more it is one that measurements
# often take, such as zero photons.
_MAX_STRAY_SHARE = 0.15
# The share of the data that are local maxima or minima: 2/3 in white noise, and none on a slope.
_MIN_TURNING_SHARE = 0.25
# Those extrema count only in unbroken stretches of data of at least this length. Strokes on blank
# paper, and photons in the dark, make shorter ones.
_MIN_DATA_RUN = 16

# Which pixels of the fill's value are marked:
_MAX_NEAR_SHARE = 0.002  # if more of the data come near that value, only patches of it are fill
_MIN_PATCH_AREA = 8  # connected pixels
_MIN_FILL_WIDTH = 5  # a dead row or column is thinner than this,
_MIN_DEAD_LINE_LENGTH = 24  # and at least this long


class NoData(NamedTuple):
    """A stored value that stands for "no data", and the rules for which pixels it marks."""

    value: NDArray[Any] | float
    """The stored value: one for each of `channels`, or one for all of them."""
    channels: slice
    """The channels that it applies to. A pixel is fill only if all of them have the value."""
    in_patches: bool = False
    """Whether only connected patches of the value are fill, while stray pixels of it are data."""
    spares_lines: bool = False
    """Whether long, thin lines of the value are left unmarked, as dead rows or columns."""

    def marks(self, values: NDArray[Any]) -> Mask:
        """(Z, Y, X): which pixels of (Z, Y, X, C) stored values are fill."""
        channels = np.moveaxis(values[..., self.channels], -1, 0)  # (C, Z, Y, X)
        fill_values = np.broadcast_to(self.value, len(channels))
        # Channel by channel, since NumPy is slow to reduce along a short last axis.
        matches = (channel == value for channel, value in zip(channels, fill_values, strict=True))
        is_fill = np.asarray(reduce(np.logical_and, matches))
        if self.in_patches and is_fill.any():
            is_fill = np.stack([_large_patches(page) for page in is_fill])
        if self.spares_lines and is_fill.any():
            is_fill = is_fill & ~_thin_lines(is_fill)
        return is_fill

    def move_results_off_value(self, results: NDArray[Any], given: NDArray[Any]) -> None:
        """Keeps denoised measurements from taking the no-data value, by changing them in place.

        A result that has the value, while its input in `given` does not, moves towards that input
        by the smallest step of its type.
        """
        clashes = (results == self.value) & (given != self.value)
        if results.dtype.kind == "f":
            results[clashes] = np.nextafter(results[clashes], given[clashes])
        else:
            results[clashes] = self.value + np.sign(given[clashes] - self.value)


def hide(pixels: Pixels, fills: Sequence[NoData]) -> Pixels:
    """The (Z, Y, X, C) pixels with each fill masked in its channels. The input is not changed."""
    visible = None
    for fill in fills:
        is_fill = fill.marks(pixels.values)
        if not is_fill.any():
            continue
        if visible is None:
            visible = pixels.visible_samples.copy()
        visible[..., fill.channels] &= ~is_fill[..., None]
    return pixels if visible is None else pixels._replace(visible=visible)


def find_fills(windows: Sequence[Pixels], channels: slice) -> Iterator[NoData]:
    """Yields the fills that these channels of (Z, Y, X, C) windows show, the commonest first."""
    profile = _joined_lines([window.of_channels(channels) for window in windows])
    for _ in range(_MAX_FILLS):
        fill = _commonest_fill(profile, channels)
        if fill is None:
            return
        yield fill
        # It is hidden from the search for the next.
        has_value = (profile == fill.value).all(axis=-1)
        profile[has_value] = np.nan


def _commonest_fill(profile: NDArray[np.float64], channels: slice) -> NoData | None:
    """The commonest value in the constant runs of a (length, C) profile, if that value is fill.

    It is fill if the data seldom take that value, and are noisy: many of them are turning points,
    or local extrema. Otherwise the answer is None. `channels` is only passed on to the result.
    """
    equals_next = (profile[1:] == profile[:-1]).all(axis=-1)
    value = _commonest_run_value(profile, equals_next)
    if value is None:
        return None

    first_channel = profile[:, 0]
    is_data = ~_in_runs(equals_next, _MIN_FLAT_RUN) & ~np.isnan(first_channel)
    data_count = np.count_nonzero(is_data)
    if data_count == 0:
        return None
    has_value = (profile == value).all(axis=-1)
    stray_share = np.count_nonzero(has_value & is_data) / data_count
    turning_share = _count_turning_points(first_channel, is_data) / data_count
    if stray_share > _MAX_STRAY_SHARE or turning_share < _MIN_TURNING_SHARE:
        return None

    # Where the data come near the value, some will equal it by chance. Only patches are fill then.
    in_patches = _share_near(value[0], first_channel, is_data) > _MAX_NEAR_SHARE
    return NoData(value, channels, in_patches=in_patches)


def _commonest_run_value(
    profile: NDArray[np.float64], equals_next: Mask
) -> NDArray[np.float64] | None:
    """The (C,) value that has the most pixels in long constant runs; None if it has too few.

    `equals_next` says of each pixel of the (length, C) profile, but the last, whether the next is
    equal to it. Values are told apart by their first channel.
    """
    min_count = _MIN_FILL_SHARE * len(profile)
    in_long_runs = profile[_in_runs(equals_next, _MIN_FILL_RUN)]
    if len(in_long_runs) < min_count:
        return None
    _, first_places, counts = np.unique(in_long_runs[:, 0], return_index=True, return_counts=True)
    commonest = counts.argmax()
    if counts[commonest] < min_count:
        return None
    return np.asarray(in_long_runs[first_places[commonest]])


def _count_turning_points(values: NDArray[np.float64], is_data: Mask) -> int:
    """How many of the 1-D values are strict local maxima or minima, within long runs of data."""
    in_long_run = _in_runs(is_data[1:] & is_data[:-1], _MIN_DATA_RUN)
    steps = np.diff(values)
    changes_direction = steps[1:] * steps[:-1] < 0  # for all but the first and the last value
    return int(np.count_nonzero(changes_direction & in_long_run[1:-1]))


def _share_near(target: float, values: NDArray[np.float64], is_data: Mask) -> float:
    """The share of the data among 1-D values that lie within the noise of `target`.

    The noise is taken as the median size of the steps between neighbouring data.
    """
    both_are_data = is_data[1:] & is_data[:-1]
    median_step = np.median(np.abs(np.diff(values)[both_are_data]))
    is_near = np.abs(values[is_data] - target) <= median_step
    return float(is_near.mean())


def _joined_lines(windows: Sequence[Pixels]) -> NDArray[np.float64]:
    """(length, C): some rows and columns of every page of the windows, joined end to end.

    Hidden pixels are NaN, and a NaN follows each line, so that no run goes on into the next.
    """
    lines = []
    for window in windows:
        depth, height, width = window.values.shape[:3]
        # Registration leaves fill on only some pages, so all are read. To bound the cost, the
        # spacing grows with their number.
        spacing = _LINE_SPACING * (depth // _LINE_BUDGET_IN_PAGES + 1)
        for z in range(depth):
            page = window.at(z)
            # Where the spacing has grown, successive pages take turns at the lines that a single
            # page would have read.
            first = (z * _LINE_SPACING) % spacing
            # (count, X, C) and (Y, count, C). The swap below makes each column a line too.
            rows = page.at(_line_indices(height, first, spacing))
            columns = page.at(np.s_[:, _line_indices(width, first, spacing)])
            lines.append(_end_to_end(_floats_with_nan(rows)))
            lines.append(_end_to_end(_floats_with_nan(columns).swapaxes(0, 1)))
    return np.concatenate(lines)


def _line_indices(length: int, first: int, spacing: int) -> list[int]:
    """Evenly spaced indices along an axis, and its two ends, where a thin border would lie."""
    return sorted({0, *range(first, length, spacing), length - 1})


def _floats_with_nan(pixels: Pixels) -> NDArray[np.float64]:
    """The values in float64, with NaN in all the channels of a hidden pixel."""
    values = pixels.values.astype(np.float64)
    hidden = pixels.hidden()
    if hidden is not None:
        values[hidden] = np.nan
    return values


def _end_to_end(lines: NDArray[np.float64]) -> NDArray[np.float64]:
    """Joins (count, length, C) lines into one of (count * (length + 1), C), with NaN after each."""
    separators = np.full_like(lines[:, :1], np.nan)
    return np.concatenate([lines, separators], axis=1).reshape(-1, lines.shape[-1])


def _in_runs(joins_next: Mask, min_length: int) -> Mask:
    """A mask of the n pixels of a line that lie in runs of at least `min_length`.

    `joins_next` has n - 1 entries, and says of each pixel whether the next is in the same run.
    """
    if np.count_nonzero(joins_next) < min_length - 1:  # a shortcut for most noisy images
        return np.zeros(len(joins_next) + 1, bool)
    is_run_boundary = np.concatenate([[True], ~joins_next, [True]])
    run_lengths = np.diff(np.flatnonzero(is_run_boundary))
    return np.repeat(run_lengths >= min_length, run_lengths)


def _thin_lines(is_fill: Mask) -> Mask:
    """The long, thin rows and columns of a (Z, Y, X) mask that have data on both sides.

    A morphological opening keeps only those parts of a mask that a given rectangle fits into. Fill
    is thin where a square does not fit, and is a line where a long row or column fits into that.
    """
    from scipy import ndimage  # slow to import

    width = _MIN_FILL_WIDTH
    # The fill goes on beyond the border, so the tip of a wedge that lies along it is not thin.
    padded = np.pad(is_fill, ((0, 0), (width, width), (width, width)), constant_values=True)
    is_wide = ndimage.grey_opening(padded, (1, width, width))[:, width:-width, width:-width]
    is_thin = is_fill & ~is_wide
    in_column = ndimage.grey_opening(is_thin, (1, _MIN_DEAD_LINE_LENGTH, 1))
    in_row = ndimage.grey_opening(is_thin, (1, 1, _MIN_DEAD_LINE_LENGTH))
    return np.asarray(in_column | in_row)


def _large_patches(is_fill: Mask) -> Mask:
    """The (Y, X) mask without its 4-connected patches of fewer than `_MIN_PATCH_AREA` pixels."""
    from scipy import ndimage  # slow to import

    labels, _ = ndimage.label(is_fill)
    is_large = np.bincount(labels.ravel()) >= _MIN_PATCH_AREA  # by label
    return np.asarray(is_fill & is_large[labels])
