"""The geometry and transforms that both backends share. kernels/patch_types.h mirrors the sizes."""

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.dct import dct_basis

Floats = NDArray[np.float32]
Groups = NDArray[np.int32]
"""(references, GROUP): the blocks' top left corners, as indices into the flattened plane."""

BLOCK = 8
STEP = BLOCK // 2  # between reference blocks
REACH = 16  # candidates lie at offsets -REACH to REACH - 1 on each axis
SEARCH = 2 * REACH
GROUP = 16


def _haar_basis() -> Floats:
    basis = np.ones((1, 1))
    while len(basis) < GROUP:
        basis = np.vstack([np.kron(basis, [1, 1]), np.kron(np.eye(len(basis)), [1, -1])]) / 2**0.5
    return basis.astype(np.float32)


# Orthonormal, with one basis function in each row and the constant first.
DCT = dct_basis(BLOCK)
BLOCK_DCT = np.kron(DCT, DCT)  # of a flattened block
HAAR = _haar_basis()

# A block's estimate is least reliable at its rim.
TAPER = np.kaiser(BLOCK, 1.5).astype(np.float32)
WINDOW = np.outer(TAPER, TAPER)
