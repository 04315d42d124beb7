"""The orthonormal transforms in which a group of blocks is sparse, and the noise in them.

A *block* is a small square or cube of pixels, of shape (z, y, x), and a *group* is a set of similar
blocks. As in BM3D (Dabov et al. 2007), each block is transformed by itself, here by a DCT, and a
Haar transform then runs across the blocks of the group. Each basis is an orthonormal matrix with
one basis function in each row, so its transpose is its inverse.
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

    `levels` is (C, 8, 8): each channel's standard deviations in a 2-D 8x8 DCT. Variances are
    converted from that size of DCT to the block's along y and along x, where the block has equal
    sides of at most 8. Noise is taken to be independent along z, so all z frequencies are alike.
    """
    depth, _, side = block
    shares = _variance_shares(side)
    variances = shares @ np.square(levels) @ shares.T  # (C, side, side)
    return np.repeat(np.sqrt(variances)[:, None], depth, axis=1)


@cache
def _variance_shares(side: int) -> Floats:
    """(side, 8): the share of each 8-point DCT variance that each frequency of a shorter DCT gets.

    Entry (k, j) is the squared inner product of the short basis function k with `side` consecutive
    values of the 8-point function j, averaged over where those start. This takes the 8-point
    coefficients of the noise to be uncorrelated. Each row sums to 1, so white noise is unchanged.
    """
    pieces = sliding_window_view(dct_basis(_MEASURED_SIDE), side, axis=1)  # (8, positions, side)
    products = pieces @ dct_basis(side).T  # (j, positions, k)
    return np.asarray(np.square(products).mean(axis=1).T, np.float32)
