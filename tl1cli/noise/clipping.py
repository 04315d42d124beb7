"""What clipping at black and white does to Gaussian noise."""

from functools import cache

import numpy as np

from tl1cli.core.penalties import Floats

_SHARES = np.linspace(0, 1, 65)


def variance_left(clipped_share: Floats) -> Floats:
    """The part of Gaussian noise's variance that survives clipping this share of the pixels."""
    left = np.ones(np.shape(clipped_share), np.float32)
    is_clipped = clipped_share != 0
    if is_clipped.any():
        left[is_clipped] = np.interp(clipped_share[is_clipped], _SHARES, _variances())
    return left


@cache
def _variances() -> Floats:
    """For each of the shares: that of max(z, c), for standard normal z with P(z < c) = share."""
    from statistics import NormalDist  # slow to import

    normal = NormalDist()
    shares = _SHARES[1:-1]
    cut = np.array([normal.inv_cdf(share) for share in shares.tolist()])
    density = np.array([normal.pdf(each) for each in cut.tolist()])
    mean = cut * shares + density
    mean_square = cut * cut * shares + (1 - shares) + cut * density
    return np.concatenate([[1], mean_square - mean * mean, [0]])
