"""What clipping at black and white does to Gaussian noise."""

import math

import numpy as np

from tl1cli.core.penalties import Floats


def variance_left(clipped_share: Floats) -> Floats:
    """The part of Gaussian noise's variance that survives clipping this share of the pixels."""
    left = np.ones(np.shape(clipped_share), np.float32)
    is_clipped = clipped_share != 0
    left[is_clipped] = np.interp(clipped_share[is_clipped], _SHARES, _VARIANCES, right=0)
    return left


def _clipped_at(cuts: Floats) -> tuple[Floats, Floats]:
    """For standard normal z and each cut c: P(z < c), and the variance of max(z, c)."""
    shares = np.array([math.erfc(-cut / math.sqrt(2)) / 2 for cut in cuts.tolist()])
    density = np.exp(-cuts * cuts / 2) / math.sqrt(2 * math.pi)
    mean = cuts * shares + density
    mean_square = cuts * cuts * shares + (1 - shares) + cuts * density
    return shares, mean_square - mean * mean


_SHARES, _VARIANCES = _clipped_at(np.linspace(-5, 5, 1001))
