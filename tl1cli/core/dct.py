"""The DCT as a matrix, for blocks so small that a product beats a fast transform."""

from functools import cache

import numpy as np
from numpy.typing import NDArray


@cache
def dct_basis(side: int) -> NDArray[np.float32]:
    """The orthonormal DCT-II, with one basis function in each row and the constant first."""
    frequency, position = np.indices((side, side))
    basis = np.cos(np.pi * frequency * (position + 0.5) / side)
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True), np.float32)
