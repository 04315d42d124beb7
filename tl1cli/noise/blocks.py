"""Small square blocks of a stack of windows, and their spectra."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tl1cli.core.dct import dct_basis
from tl1cli.core.penalties import Floats


def blocks(windows: Floats, side: int, stride: int) -> Floats:
    """(count, side, side) overlapping blocks of (N, h, w) windows; none if those are too small."""
    if min(windows.shape[1:]) < side:
        return np.empty((0, side, side), windows.dtype)
    view = sliding_window_view(windows, (side, side), axis=(1, 2))
    return view[:, ::stride, ::stride].reshape(-1, side, side)


def power_spectra(blocks: Floats) -> Floats:
    """(count, side^2) squared coefficients of the orthonormal 2-D DCT."""
    side = blocks.shape[-1]
    basis = dct_basis(side)
    if side <= 8:  # one large product beats many tiny ones
        coefficients = blocks.reshape(-1, side * side) @ np.kron(basis, basis).T
    else:
        coefficients = (basis @ blocks @ basis.T).reshape(-1, side * side)
    power: Floats = np.square(coefficients, out=coefficients)
    return power
