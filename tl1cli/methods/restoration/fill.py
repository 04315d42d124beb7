"""A smooth first guess for unknown pixels, however large the hole."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from tl1cli.core.penalties import Floats

_SWEEPS = 4


def fill_smoothly(plane: Floats, known: NDArray[np.bool_]) -> Floats:
    """A copy with a nearly harmonic surface in the holes, found from coarse to fine."""
    filled: Floats = np.where(known, plane, 0)
    if known.all() or not known.any():
        return filled
    counts = _block_sums(known.astype(plane.dtype))
    coarse = fill_smoothly(_block_sums(filled) / np.maximum(counts, 1), counts > 0)
    guess = coarse[np.ix_(*(np.arange(length) // 2 for length in plane.shape))]
    unknown = ~known
    for _ in range(_SWEEPS):
        np.copyto(filled, guess, where=unknown)
        ndimage.uniform_filter(filled, 3, guess)
    np.copyto(filled, guess, where=unknown)
    return filled


def _block_sums(values: Floats) -> Floats:
    for axis, length in enumerate(values.shape):
        values = np.add.reduceat(values, np.arange(0, length, 2), axis)
    return values
