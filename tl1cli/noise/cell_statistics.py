"""Measures each 8x8 cell of an image: its power spectrum, its brightness and a few moments.

These statistics are all that the noise network and the checks on it see of the pixels. The values
are first scaled to (value - low) / (high - low), where low and high are the image's extremes. A
power is a squared coefficient of the orthonormal DCT. A hidden pixel is one that is NaN.

Shapes: C planes (luma or grey first, then any two of chroma), N windows of the image, and in each
window rows x columns blocks of 2x2 cells (see cell_grid.py). A quarter is a corner of a cell, of
4x4 pixels, so a block has 4x4 quarters.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core import kernels
from tl1cli.core.arrays import Floats
from tl1cli.core.dct import dct_basis
from tl1cli.noise.cell_grid import (
    ALL_FREQUENCIES,
    AREA,
    CELL,
    ORDER,
    averaging_matrix,
    cell_dct_matrix,
    cut,
)

TINY = 1e-30
"""A power below this counts as none. It also keeps a logarithm or a quotient finite."""

# The network was fitted on statistics with these numbers, so they cannot change.
_QUARTER = 4  # pixels: the side of a quarter
_QUARTERS_PER_BLOCK = 16
_RING_STARTS = (1, 5, 9)  # the lowest order in each ring; DCT frequency (u, v) has order u + v
_MAX_HIDDEN_SHARE = 1 / 2  # of a live cell's pixels

# The columns of the table that `_transform_cells` returns, as in core/kernels/cells.c.
_QUARTER_MEANS = slice(0, 4)
_MAGNITUDES = slice(4, 9)
_EQUAL_SHARE = 9
_THIRD_MOMENT = 10
_FOURTH_MOMENT = 11
_COLUMNS = 12


class Cells(NamedTuple):
    """The statistics of all cells, for pixels that are scaled to run from 0 to 1.

    A field describes the first plane and is (N, rows, columns, 4), unless it says otherwise.
    """

    power: Floats
    """(C, N, rows, columns, 4, 64): the squared DCT coefficients, with 0 for the mean."""
    coarse_power: Floats
    """(C, N, rows, columns, 16): the power spectrum of the 4x4 image that the means of a block's
    quarters form. It shows frequencies that are too low for a cell."""
    brightness: Floats
    """The mean of the pixels."""
    magnitudes: Floats
    """(N, rows, columns, 4, 5): the mean |DCT coefficient| in three rings of frequency, and the
    mean |difference| of neighbours across and down. Beside the powers, they show heavy tails."""
    equal_share: Floats
    """The share of the pairs of neighbouring pixels whose values are equal."""
    black_share: Floats
    """The share of the pixels at the image's lowest value."""
    white_share: Floats
    """The share of the pixels at the image's highest value."""
    hidden_share: Floats
    """The share of the pixels that are NaN."""
    skewness: Floats
    """tanh of the pixels' skewness, which bounds it to [-1, 1]."""
    fourth_moment: Floats
    """The mean of (pixel - brightness)^4."""
    live: NDArray[np.bool_]
    """Whether the cell can show noise: it is not constant, and at least half of it is visible."""

    @property
    def clipped_share(self) -> Floats:
        """The share of each cell's pixels that lie at either extreme, and so may be clipped."""
        return self.black_share + self.white_share

    def as_constant(self, where: NDArray[np.bool_]) -> "Cells":
        """A copy in which the marked cells have the statistics of constant ones.

        So they are not live. Their brightness, coarse power and fourth moment stay as they are.
        """
        is_kept = ~where
        return self._replace(
            power=self.power * is_kept[..., None],
            magnitudes=self.magnitudes * is_kept[..., None],
            equal_share=np.where(is_kept, self.equal_share, 1),
            black_share=np.where(is_kept, self.black_share, 0),
            white_share=np.where(is_kept, self.white_share, 0),
            hidden_share=np.where(is_kept, self.hidden_share, 0),
            skewness=np.where(is_kept, self.skewness, 0),
            live=self.live & is_kept,
        )


def measure_cells(planes: Floats, low: float, high: float) -> Cells:
    """The statistics of the cells of (C, N, h, w) float32 planes, which are NaN where hidden.

    `low` and `high` are the extremes of the first plane, or for a tile those of the image's sample.
    All planes are divided by high - low.
    """
    plane_count = len(planes)
    pixels = cut(planes)
    grid = pixels.shape[1:-1]  # (N, rows, columns, 4)
    pixels = pixels.reshape(plane_count, -1, AREA)  # (C, cells, 64)

    black_share = _share_of_true(pixels[0] <= low)
    white_share = _share_of_true(pixels[0] >= high)
    hidden_share = _share_of_true(np.isnan(pixels[0]))
    with_gaps = np.flatnonzero(hidden_share)
    if len(with_gaps):
        pixels[:, with_gaps] = _with_gaps_filled(pixels[:, with_gaps])

    # The transform subtracts each cell's first pixel, so that is kept to add back to the means.
    # Only the first plane is shifted by `low`: chroma is centred on 0 already.
    first_pixels = pixels[..., :1].copy()
    first_pixels[0] -= low
    table = _transform_cells(pixels.reshape(-1, AREA), scale=1 / (high - low))
    table = table.reshape(plane_count, -1, _COLUMNS)  # (C, cells, 12)
    power = pixels  # the transform has overwritten them

    quarter_means = table[..., _QUARTER_MEANS] + first_pixels / np.float32(high - low)
    brightness = quarter_means[0] @ np.full(4, 1 / 4, np.float32)  # their mean, but faster
    by_block = quarter_means.reshape(plane_count, -1, _QUARTERS_PER_BLOCK)  # (C, blocks, 16)
    coarse_power = np.square(by_block @ _coarse_dct_matrix())

    variance = power[0] @ averaging_matrix(ALL_FREQUENCIES)  # the mean power, by Parseval
    skewness = table[0, :, _THIRD_MOMENT] / (variance * np.sqrt(variance) + TINY)
    is_live = (variance > TINY) & (hidden_share <= _MAX_HIDDEN_SHARE)
    return Cells(
        power=power.reshape(plane_count, *grid, AREA),
        coarse_power=coarse_power.reshape(plane_count, *grid[:-1], _QUARTERS_PER_BLOCK),
        brightness=brightness.reshape(grid),
        magnitudes=table[0, :, _MAGNITUDES].reshape(*grid, -1),
        equal_share=table[0, :, _EQUAL_SHARE].reshape(grid),
        black_share=black_share.reshape(grid),
        white_share=white_share.reshape(grid),
        hidden_share=hidden_share.reshape(grid),
        skewness=np.tanh(skewness).reshape(grid),
        fourth_moment=table[0, :, _FOURTH_MOMENT].reshape(grid),
        live=is_live.reshape(grid),
    )


def clip_outliers(planes: Floats, low: float, high: float) -> Floats:
    """(C, ...) planes with the first clipped to [low, high], and chroma 0 at the clipped pixels.

    A few extreme pixels, as of a lamp, would otherwise dominate the statistics of every plane.
    """
    is_outlier = (planes[0] < low) | (planes[0] > high)
    if not is_outlier.any():
        return planes
    return np.concatenate([planes[:1].clip(low, high), np.where(is_outlier, 0, planes[1:])])


def _transform_cells(cells: Floats, scale: float) -> Floats:
    """Overwrites (count, 64) cells with their power spectra, and returns (count, 12) statistics.

    Both are computed from (pixel - the cell's first pixel) * scale, which is exactly 0 in a
    constant cell. The columns are the means of the four quarters, the five `Cells.magnitudes`, the
    share of equal neighbours, and the third and fourth central moments.
    """
    if not kernels.available():
        return _transform_cells_in_numpy(cells, scale)
    from tl1cli.core.kernels import _cells

    table = np.empty((len(cells), _COLUMNS), np.float32)
    _cells.transform(cells, scale, table)
    return table


def _transform_cells_in_numpy(cells: Floats, scale: float) -> Floats:
    """Does the work of `_transform_cells` without the kernel, core/kernels/cells.c."""
    pixels = (cells - cells[:, :1]) * np.float32(scale)
    abs_coefficients = np.abs(pixels @ cell_dct_matrix())
    abs_differences = np.abs(pixels @ _pair_difference_matrix())
    np.square(abs_coefficients, out=cells)

    quarter_means = pixels @ _quarter_mean_matrix()
    ring_means = abs_coefficients @ _ring_mean_matrix()
    direction_means = abs_differences @ _direction_mean_matrix()
    equal_share = _share_of_true(abs_differences == 0)

    centred = pixels - pixels.mean(axis=1, keepdims=True)
    squares = centred * centred
    third_moment = np.einsum("ij,ij->i", squares, centred) / AREA  # a mean for each cell
    fourth_moment = np.einsum("ij,ij->i", squares, squares) / AREA
    return np.column_stack(
        [quarter_means, ring_means, direction_means, equal_share, third_moment, fourth_moment]
    )


def _share_of_true(flags: NDArray[np.bool_]) -> Floats:
    """The share of True in each row of (count, 64) flags."""
    # Counting the bits of one 64-bit word for each row is faster than a mean.
    words = np.packbits(flags.ravel()).view(np.uint64)
    return np.asarray(np.bitwise_count(words) / np.float32(AREA))


def _with_gaps_filled(cells: Floats) -> Floats:
    """(..., 64) cells with each NaN replaced by a weighted mean of its cell's visible pixels.

    The weights are 1 / distance^4. A cell without a visible pixel becomes 0.
    """
    is_visible = ~np.isnan(cells)
    weights = _inverse_distance_weights()
    weighted_sums = np.where(is_visible, cells, 0) @ weights
    total_weights = is_visible.astype(np.float32) @ weights
    return np.where(is_visible, cells, weighted_sums / (total_weights + TINY))


@cache
def _inverse_distance_weights() -> Floats:
    """The (64, 64) weights 1 / distance^4 between the pixels of a cell, with 1 on the diagonal."""
    positions = np.indices((CELL, CELL)).reshape(2, AREA)  # each pixel's row, and its column
    squared_distances = np.square(positions[:, None] - positions[..., None]).sum(axis=0)
    return np.asarray(1 / np.maximum(squared_distances, 1) ** 2, np.float32)


@cache
def _quarter_mean_matrix() -> Floats:
    """The (64, 4) matrix that takes a cell's pixels to the means of its four quarters."""
    mean_of_each_half = np.eye(2, dtype=np.float32).repeat(_QUARTER, axis=0) / _QUARTER  # (8, 2)
    return np.kron(mean_of_each_half, mean_of_each_half)


@cache
def _coarse_dct_matrix() -> Floats:
    """The (16, 16) matrix that takes the means of a block's 16 quarters to their 4x4 DCT.

    A mean of 16 pixels has 1/4 of their noise's standard deviation, so the DCT is multiplied by 4.
    White noise then has the same power here as in the DCT of a cell.
    """
    basis = dct_basis(4)  # (frequencies, positions), orthonormal
    matrix = _QUARTER * np.kron(basis, basis).T
    # The matrix's rows run over (cell row, quarter row, cell column, quarter column). The means
    # are stored as (cell row, cell column, quarter row, quarter column), so two axes are swapped.
    by_cell = matrix.reshape(2, 2, 2, 2, _QUARTERS_PER_BLOCK).swapaxes(1, 2)
    return by_cell.reshape(_QUARTERS_PER_BLOCK, _QUARTERS_PER_BLOCK)


@cache
def _ring_mean_matrix() -> Floats:
    """The (64, 3) matrix that averages over the frequencies of order 1-4, 5-8 and 9-14."""
    ring_of = np.digitize(ORDER, _RING_STARTS)  # 0 for the cell's mean, which is in no ring
    return averaging_matrix(ring_of == 1, ring_of == 2, ring_of == 3)


@cache
def _pair_difference_matrix() -> Floats:
    """The (64, 64) matrix that takes a cell's pixels to 32 differences across, then 32 down.

    The pairs do not overlap: along a line they are the pixels (0, 1), (2, 3), (4, 5) and (6, 7).
    """
    along_a_line = np.kron(np.eye(CELL // 2), [[1], [-1]])  # (8, 4)
    across = np.kron(np.eye(CELL), along_a_line)
    down = np.kron(along_a_line, np.eye(CELL))
    return np.hstack([across, down], dtype=np.float32)


@cache
def _direction_mean_matrix() -> Floats:
    """The (64, 2) matrix that averages a cell's 32 differences across, and its 32 down."""
    is_across = np.arange(AREA) < AREA // 2
    return averaging_matrix(is_across, ~is_across)
