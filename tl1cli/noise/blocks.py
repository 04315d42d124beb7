"""Small square blocks of a stack of windows, and their spectra."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from tl1cli.core.dct import dct_basis
from tl1cli.core.penalties import Floats

SIDE = 8
ORDER = np.indices((SIDE, SIDE)).sum(axis=0).ravel()
"""Of each frequency of a block: 0 is its mean, 1 its slopes, 14 a checkerboard."""
LOW, HIGH = (ORDER > 0) & (ORDER < SIDE), ORDER >= SIDE
"""A picture lies mostly in the low band. White noise is as strong in the high one."""


def stride_for(windows: Floats, count: int) -> int:
    """The stride that gives about `count` blocks."""
    return max(round(math.sqrt(windows.size / count)), 1)


def blocks(windows: Floats, side: int, stride: int) -> Floats:
    """(count, side, side) overlapping blocks of (N, h, w) windows; none if those are too small."""
    if min(windows.shape[1:]) < side:
        return np.empty((0, side, side), windows.dtype)
    view = sliding_window_view(np.ascontiguousarray(windows), (side, side), axis=(1, 2))
    rows = view[:, ::stride, ::stride].view(f"V{side * windows.itemsize}")  # copy faster as items
    return np.asarray(rows.copy().view(windows.dtype).reshape(-1, side, side))


def means(blocks: NDArray[Any]) -> Floats:
    """Of each 8x8 block. A product is several times faster than `mean`."""
    return np.asarray(blocks.reshape(-1, SIDE**2) @ np.full(SIDE**2, SIDE**-2, np.float32))


def transform(blocks: Floats) -> Floats:
    """(count, side^2) coefficients of the orthonormal 2-D DCT."""
    side = blocks.shape[-1]
    if side == SIDE:  # one large product beats many tiny ones
        return blocks.reshape(-1, side * side) @ _flat_basis()
    basis = dct_basis(side)
    return (basis @ blocks @ basis.T).reshape(-1, side * side)


def power_spectra(blocks: Floats) -> Floats:
    coefficients = transform(blocks)
    power: Floats = np.square(coefficients, out=coefficients)
    return power


def band_means(power: Floats, *bands: NDArray[np.bool_]) -> Floats:
    """(bands, count): each block's mean power in each band, which is a mask of frequencies."""
    return (power @ np.array([band / band.sum() for band in bands], np.float32).T).T


@cache
def _flat_basis() -> Floats:
    return np.kron(dct_basis(SIDE), dct_basis(SIDE)).T


def median(values: ArrayLike) -> Floats:
    """Along the last axis. NumPy's own loads its masked arrays, which slows every start."""
    ranked = np.sort(values)
    count = ranked.shape[-1]
    return np.asarray((ranked[..., (count - 1) // 2] + ranked[..., count // 2]) / 2)
