"""Two quick measures of each 8x8 cell, and means and morphology over neighbouring cells.

census.py measures the whole image in this way, so for speed only two of a cell's eight rows are
read, and there is no DCT. Arrays are (..., cell rows, cell columns), with any pages in front.
Pixels beyond the last whole cell are left out. A hidden pixel is one that is NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.blur import box_sums
from tl1cli.noise.cell_grid import CELL

_MIDDLE_ROW = CELL // 2 - 1  # the upper of a cell's two middle rows
# A cell's total variance over its fine variance. Set by judgement: white noise gives about 1.
_MIN_STRUCTURE_RATIO = 2


class CellVariances(NamedTuple):
    """Two variances within each cell of luma or grey. They are NaN where a pixel is hidden."""

    fine: Floats
    """The variance of the finest diagonal detail, which is mostly noise."""
    total: Floats
    """The variance of the pixels, which is that of noise and picture together."""

    @classmethod
    def of(cls, channels: Floats, unit: float, row: int = _MIDDLE_ROW) -> "CellVariances":
        """Measures (C, ..., h, w) channels on two rows of each cell: `row` and `row` + 1.

        Luma is the sum of the channels over sqrt(C). For its 2x8 pixels in those rows,

            fine  = the mean of ((a - b - c + d) / 2)^2 over four squares [[a, b], [c, d]]
            total = the variance of all 16

        Both are divided by `unit`^2, so white noise of that standard deviation gives about 1.
        """
        upper = _row_of_each_cell(channels, row)
        lower = _row_of_each_cell(channels, row + 1)
        # The 2 halves the sums and differences below, and sqrt(C) turns the channels' sum to luma.
        scale = np.float32(1 / (2 * unit * math.sqrt(len(channels))))
        # For each of the 8 columns, the two pixels are mean + half_difference and mean - that.
        # The cell's first pixel is subtracted, so that float32 keeps a small variance.
        means = (upper + lower - 2 * upper[..., :1]) * scale
        half_differences = (upper - lower) * scale

        diagonal = half_differences[..., ::2] - half_differences[..., 1::2]  # as in Haar's wavelet
        mean_square = _mean_of_last_axis(means * means + half_differences * half_differences)
        return cls(
            fine=_mean_of_last_axis(diagonal * diagonal),
            total=mean_square - np.square(_mean_of_last_axis(means)),
        )

    @property
    def is_structured(self) -> Mask:
        """Which cells hold clearly more than white noise, as at an edge or in texture."""
        return self.total > _MIN_STRUCTURE_RATIO * self.fine

    def smoothed(self) -> "CellVariances":
        """Both variances, averaged over each cell and its eight neighbours to steady them."""
        return CellVariances(neighbourhood_mean(self.fine, 1), neighbourhood_mean(self.total, 1))


def fine_variance_of_all_rows(channels: Floats, unit: float) -> Floats:
    """Each cell's fine variance, averaged over those of its four pairs of rows that are visible.

    With four times the pixels, it is steady without being averaged over neighbouring cells. It is
    in `unit`^2, and infinite if every pair of rows has a hidden pixel.
    """
    by_pair = [CellVariances.of(channels, unit, row).fine for row in range(0, CELL, 2)]
    return np.asarray(np.ma.masked_invalid(np.stack(by_pair)).mean(axis=0).filled(np.inf))


def neighbourhood_mean(cells: Floats | Mask, radius: int) -> Floats:
    """The mean in the square of side 2 radius + 1 around each cell; of a mask, the share of True.

    Cells that are NaN or off the page do not count. The mean is NaN if half of those on the page
    or more are NaN.
    """
    values = cells.astype(np.float32)
    # `box_sums` takes zeros beyond the page, so this counts each square's cells on the page.
    counts = box_sums(np.ones(cells.shape[-2:], np.float32), radius)
    is_hidden = np.isnan(values)
    if is_hidden.any():
        values[is_hidden] = 0
        hidden_counts = box_sums(is_hidden.astype(np.float32), radius)
        is_mostly_visible = 2 * hidden_counts < counts
        counts = np.where(is_mostly_visible, counts - hidden_counts, np.float32(np.nan))
    return box_sums(values, radius) / counts


def dilated(marked: Mask, radius: int) -> Mask:
    """The cells that have a marked cell in the square of this radius around them."""
    return neighbourhood_mean(marked, radius) > 0


def eroded(marked: Mask, radius: int) -> Mask:
    """The cells whose square of this radius is all marked, as far as it lies on the page."""
    return np.asarray(neighbourhood_mean(marked, radius) == 1)


def _row_of_each_cell(channels: Floats, row: int) -> Floats:
    """That row of each cell, summed over the channels: (..., cell rows, cell columns, 8)."""
    rows = channels.shape[-2] // CELL
    columns = channels.shape[-1] // CELL
    lines = channels[..., row : rows * CELL : CELL, : columns * CELL].sum(axis=0, dtype=np.float32)
    return np.asarray(lines.reshape(*lines.shape[:-1], columns, CELL))


def _mean_of_last_axis(values: Floats) -> Floats:
    """values.mean(axis=-1), as a matrix product, which is far quicker for so short an axis."""
    count = values.shape[-1]
    means = values.reshape(-1, count) @ np.full(count, 1 / count, np.float32)
    return np.asarray(means.reshape(values.shape[:-1]))
