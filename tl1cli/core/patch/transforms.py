"""The orthonormal transforms in which a group of blocks is sparse, and the noise in them.

As in BM3D (Dabov et al. 2007), each block is transformed by itself, here by a DCT, and a Haar
transform then runs across the blocks of the group. Each basis is a matrix with one basis function
in each row, so its transpose is its inverse.
"""

from functools import cache, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tl1cli.core.dct import dct_basis
from tl1cli.core.patch.blocks import Floats, Triple

_MEASURED_SIDE = 8  # pixels: the side of the DCT for which noise levels are given


@cache
def block_basis(block: tuple[int, ...]) -> Floats:
    """(pixels, pixels): the DCT of a flattened block of this shape. Row 0 is the constant."""
    by_axis = [dct_basis(side) for side in block]
    return np.asarray(reduce(np.kron, by_axis), np.float32)


@cache
def haar_basis(size: int) -> Floats:
    """(size, size): the Haar transform, for a size that is a power of 2. Row 0 is the constant."""
    basis = np.ones((1, 1))
    while len(basis) < size:
        # Twice the size: the smaller transform of the sums of pairs, and then their differences.
        of_sums = np.kron(basis, [1, 1])
        differences = np.kron(np.eye(len(basis)), [1, -1])
        basis = np.vstack([of_sums, differences]) / 2**0.5
    return basis.astype(np.float32)


def block_noise(levels: Floats, block: Triple) -> Floats:
    """(C, *block): the noise's standard deviation at each frequency of a block's DCT.

    `levels` is the same for the 8x8 DCT of a page, (C, 8, 8). Variances are converted from one
    size of DCT to the other along y and along x. The noise of different pages is taken to be
    independent, so all frequencies along z have the same level.
    """
    depth, _, side = block
    shares = _variance_shares(side)
    variances = shares @ np.square(levels) @ shares.T  # (C, side, side)
    return np.repeat(np.sqrt(variances)[:, None], depth, axis=1)


@cache
def _variance_shares(side: int) -> Floats:
    """(side, 8): the share of each 8-point DCT variance that each frequency of a shorter DCT gets.

    Entry (k, j) is the squared product of the short basis function k with a piece of the 8-point
    function j, averaged over the positions of that piece. This takes the 8-point coefficients of
    the noise to be uncorrelated. Each row sums to 1, so white noise keeps its level.
    """
    pieces = sliding_window_view(dct_basis(_MEASURED_SIDE), side, axis=1)  # (8, positions, side)
    products = pieces @ dct_basis(side).T
    return np.asarray(np.square(products).mean(axis=1).T, np.float32)
