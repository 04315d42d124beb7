"""Whether the order of a stack's pages means anything.

Slices and frames change by degrees, so neighbouring pages are more alike than distant ones. In a
stack of particles or of unrelated pictures they are not, and it must not be solved as a volume.

Pages are compared by the means of cells of 8x8 pixels, which keep the picture and little of the
noise. A cell is 2x2 bins of 4x4 pixels, and one starts at every bin, so cells overlap.
A *change* is a mean squared difference between pages. Only the first channel is read.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.pixels.stored import Pixels

# All are set by judgement.
_BIN_SIDE = 4  # pixels
_MIN_PAGES = 4  # with fewer, hardly any pages are distant
# The change between neighbouring pages divided by that between distant ones, both less the noise.
# It is near 0 for slices, and near 1 for pages in random order.
_MAX_ORDERED_RATIO = 0.5
# How far a cell's change must exceed the largest that noise would give among all the cells, in
# standard deviations. Without it, more stacks of one still scene would pass for separate items.
_SIGNIFICANCE_MARGIN = 0.8


class _CellChanges(NamedTuple):
    """For each cell, the mean squared change of its mean stored value from one page to another."""

    near: Floats
    """Between neighbouring pages."""
    far: Floats
    """Between pages that are two or more apart, with every distance counting equally."""
    noise: Floats
    """What noise alone would give."""


def are_separate_items(boxes: Sequence[Pixels]) -> bool:
    """Whether pages differ by more than noise, and neighbours about as much as distant pages do.

    `boxes` are (Z, Y, X, C) parts of the stack, all of one shape. Only the cells that change by
    more than noise count, and the test is sum(near - noise) > sum(far - noise) / 2 over those. The
    answer is False if there are no such cells, or if the boxes are too small to tell.
    """
    depth, *page_shape, _ = boxes[0].values.shape
    if depth < _MIN_PAGES or min(page_shape) < 2 * _BIN_SIDE:
        return False
    # Each is (cells,), over the cells of all the boxes.
    near, far, noise = np.concatenate([_cell_changes(box) for box in boxes], axis=1)
    is_changing = near > noise * _largest_chance_ratio(depth, cell_count=len(near))
    near_change = np.sum((near - noise)[is_changing])
    far_change = np.sum((far - noise)[is_changing])
    return bool(near_change > _MAX_ORDERED_RATIO * far_change)


def _largest_chance_ratio(depth: int, cell_count: int) -> float:
    """The ratio near / noise that noise alone is unlikely to exceed in any of the cells.

    `depth` is the number of pages. The ratio is about a chi-square variable with k degrees of
    freedom, divided by k. By Wilson and Hilferty's approximation, its quantile at z standard
    deviations is (1 - s**2 + z s)**3, where s**2 = 2 / (9 k).
    """
    # Successive differences share a page, so the depth - 1 of them have only k = 2/3 (depth - 1).
    # That makes s**2 = 1 / (3 (depth - 1)).
    s = math.sqrt(1 / (3 * (depth - 1)))
    # The largest of n standard normal values is about sqrt(2 ln n).
    z = math.sqrt(2 * math.log(cell_count)) + _SIGNIFICANCE_MARGIN
    return (1 - s**2 + z * s) ** 3


def _cell_changes(box: Pixels) -> _CellChanges:
    """How each cell of the first channel changes through a box. It is NaN if a pixel is hidden."""
    bins = _bin_means(box)
    # (4, pages, rows, columns): the four bins of each cell.
    cell_bins = np.stack([bins[:, :-1, :-1], bins[:, :-1, 1:], bins[:, 1:, :-1], bins[:, 1:, 1:]])
    cell_means = cell_bins.mean(axis=0)

    def mean_squared_change(distance: int) -> Floats:
        changes = cell_means[distance:] - cell_means[:-distance]
        return np.asarray(np.square(changes).mean(axis=0))

    near = mean_squared_change(1)
    far = np.mean([mean_squared_change(distance) for distance in range(2, len(bins))], axis=0)
    return _CellChanges(near.ravel(), far.ravel(), _change_from_noise(cell_bins).ravel())


def _change_from_noise(cell_bins: Floats) -> Floats:
    """(rows, columns): the variance that noise gives to the change of a cell's mean between pages.

    `cell_bins` is (4, pages, rows, columns). A change of the picture moves a cell's four bins about
    alike, so the scatter among their changes is noise. Bins are used and not pixels, since noise
    that neighbouring pixels share would not show in the scatter among pixels.
    """
    bin_changes = np.diff(cell_bins, axis=1)
    # For four values of variance v, `var` gives 3v/4 on average. Their mean has a third of that.
    variance = bin_changes.var(axis=0).mean(axis=0) / 3
    # A cell whose estimate is low by chance would seem to change, so none may be below the median.
    known_count = np.count_nonzero(~np.isnan(variance))
    median = np.sort(variance, axis=None)[known_count // 2]  # NaN sorts last
    return np.asarray(np.maximum(variance, median))


def _bin_means(box: Pixels) -> Floats:
    """(pages, rows, columns): the first channel's mean in each whole bin; NaN if any is hidden."""
    values = box.values[..., 0].astype(np.float64)
    hidden = box.hidden()
    if hidden is not None:
        values[hidden] = np.nan
    depth, height, width = values.shape
    rows = height // _BIN_SIDE
    columns = width // _BIN_SIDE
    whole_bins = values[:, : rows * _BIN_SIDE, : columns * _BIN_SIDE]
    by_bin = whole_bins.reshape(depth, rows, _BIN_SIDE, columns, _BIN_SIDE)
    return np.asarray(by_bin.mean(axis=(2, 4)))
