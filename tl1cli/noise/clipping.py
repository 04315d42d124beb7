"""What clipping at black and white does to Gaussian noise."""

from statistics import NormalDist

import numpy as np

from tl1cli.core.penalties import Floats


def variance_left(clipped_share: Floats) -> Floats:
    """The part of Gaussian noise's variance that survives clipping this share of the pixels."""
    left: Floats = np.interp(clipped_share, _SHARES, _VARIANCES).astype(np.float32)
    return left


def _clipped_variance(share: float) -> float:
    """The variance of max(z, c), for standard normal z with P(z < c) = share."""
    cut = NormalDist().inv_cdf(share)
    density = NormalDist().pdf(cut)
    mean = cut * share + density
    return cut * cut * share + (1 - share) + cut * density - mean * mean


_SHARES = np.linspace(0, 1, 65)
_VARIANCES = [1, *map(_clipped_variance, _SHARES[1:-1].tolist()), 0]
