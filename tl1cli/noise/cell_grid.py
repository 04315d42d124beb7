"""Cuts an image into cells of 8x8 pixels, and names the frequency bands of a cell's DCT.

Noise is measured in cells. Each 2x2 cells make a block of 16x16 pixels, so a page becomes an array
of (block rows, block columns, 4 cells, 64 pixels). The cells of a block, the pixels of a cell and
its 64 DCT frequencies are all in row-major order. The DCT is orthonormal, so white noise of
variance v has the expected power v at every frequency.

A power is a squared DCT coefficient, and a band is a boolean mask over the 64 frequencies. A noise
spectrum is an (8, 8) array with the noise's standard deviation at each of them.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.core.dct import dct_basis

CELL = 8
"""The side of a cell, in pixels."""
BLOCK = 16
"""The side of a block, in pixels."""
AREA = CELL * CELL
"""The number of a cell's pixels, and of its DCT frequencies."""
CELLS_PER_BLOCK = 4

Band = NDArray[np.bool_]

ORDER = np.indices((CELL, CELL)).sum(axis=0).ravel()
"""u + v for each DCT frequency (u, v): 0 is a cell's mean, 1 its slopes, 14 a checkerboard."""
ALL_FREQUENCIES = ORDER >= 0
LOW = (ORDER > 0) & (ORDER < CELL)
"""The lower 35 frequencies, without the mean. Most of a picture's detail lies here."""
HIGH = ORDER >= CELL
"""The upper 28 frequencies. White noise is as strong here as in `LOW`, but a picture is weak."""
CORNER = ORDER > 9
"""The highest 15 frequencies, which compression removes first."""
MIDDLE = (ORDER >= 2) & (ORDER <= 6)
"""The frequencies at which a denoiser has to tell noise from picture."""


def block_pixels(length: int) -> NDArray[np.intp]:
    """The indices of the 16 pixels of each block along an axis, one block after another.

    The last block is moved back to end at the border, so it may overlap the one before it. An axis
    of 8 to 15 pixels has one block, whose two cells overlap. `length` must be at least 8.
    """
    if length < BLOCK:
        cell_starts = [0, length - CELL]
        return np.add.outer(cell_starts, np.arange(CELL)).ravel()
    block_starts = np.minimum(np.arange(0, length, BLOCK), length - BLOCK)
    return np.add.outer(block_starts, np.arange(BLOCK)).ravel()


def cut(windows: Floats) -> Floats:
    """Copies (..., h, w) images into (..., block rows, block columns, 4, 64) cells.

    h and w must be at least 8. Where one is no multiple of 16, cells overlap: see `block_pixels`.
    """
    for axis in (-2, -1):
        if windows.shape[axis] % BLOCK:
            windows = windows.take(block_pixels(windows.shape[axis]), axis)
    *leading, height, width = windows.shape
    rows = height // BLOCK
    columns = width // BLOCK
    # NumPy copies much faster if the 8 pixels of one line of a cell are a single opaque item.
    lines = np.ascontiguousarray(windows).view(f"V{CELL * windows.itemsize}")
    # From (image, block row, cell row, line, block column, cell column)
    # to (image, block row, block column, cell row, cell column, line).
    lines = lines.reshape(-1, rows, 2, CELL, columns, 2)
    cells = lines.transpose(0, 1, 4, 2, 5, 3).copy().view(windows.dtype)
    return np.asarray(cells.reshape(*leading, rows, columns, CELLS_PER_BLOCK, AREA))


def power_spectra(cells: Floats) -> Floats:
    """The squared DCT coefficients of (..., 64) cells, with 0 in place of the mean's."""
    # Subtracting the first pixel gives a constant cell a power of exactly 0, despite rounding.
    return np.square((cells - cells[..., :1]) @ cell_dct_matrix())


@cache
def cell_dct_matrix() -> Floats:
    """The (64 pixels, 64 frequencies) matrix of a cell's 2-D DCT, with the mean's column zeroed."""
    matrix = np.kron(dct_basis(CELL), dct_basis(CELL)).T.copy()
    matrix[:, 0] = 0
    return matrix


def averaging_matrix(*masks: NDArray[np.bool_]) -> Floats:
    """The matrix M for which `values @ M` is the mean of the values within each mask.

    It has one column for each mask. For a single mask it is a vector.
    """
    weights = np.array([mask / mask.sum() for mask in masks], np.float32)
    return weights.T.squeeze()


def band_means(power: Floats, *bands: Band) -> Floats:
    """The mean power of each cell in each band: from (cells, 64) to (bands, cells)."""
    return (power @ averaging_matrix(*bands).reshape(AREA, -1)).T


def band_levels(spectra: Floats, band: Band) -> Floats:
    """The (N,) root mean squares of (N, 8, 8) noise spectra, over the frequencies of a band.

    Each is the standard deviation of white noise that is as strong in that band.
    """
    power = np.square(spectra, dtype=np.float64).reshape(len(spectra), -1)
    mean_power = power @ band / np.count_nonzero(band)
    return np.asarray(np.sqrt(mean_power))
