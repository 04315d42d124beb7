"""The discrete cosine transform (DCT) as a matrix.

For blocks of a few pixels, a matrix product is quicker than a fast transform.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray


@cache
def dct_basis(side: int) -> NDArray[np.float32]:
    """The (side, side) matrix B of the orthonormal DCT-II.

    Row k is cos(pi k (n + 1/2) / side) over the positions n, scaled to unit length, so row 0 is
    constant. A square block X has the coefficients B X B^T, and the inverse of B is B^T.
    The array is cached, so it must not be written to.
    """
    frequency, position = np.indices((side, side))
    cosines = np.cos(np.pi * frequency * (position + 0.5) / side)
    lengths = np.linalg.norm(cosines, axis=1, keepdims=True)
    return np.asarray(cosines / lengths, np.float32)
