"""How much of the variance of Gaussian noise is left after clipping at black or white.

The share of the pixels that were clipped tells where the cut lies in the Gaussian, and that fixes
the variance of what remains. The relation has no closed form, so it is tabulated.
"""

import math

import numpy as np

from tl1cli.core.arrays import Floats

_CUTS = np.linspace(-5, 5, 1001)  # standard deviations from the mean; beyond, all or none is cut


def variance_left(clipped_share: Floats) -> Floats:
    """The share of Gaussian noise's variance that survives, if this share of the pixels is clipped.

    It falls from 1 without clipping, through 0.34 where half are clipped, to 0. All clipping is
    taken to be at one end. The result is float32, in the shape of the argument. It is used to
    correct a measured variance for clipping, and to tell SURE how much noise clipped places hold.
    """
    share_left = np.ones(np.shape(clipped_share), np.float32)
    is_clipped = clipped_share != 0  # usually few, so looking up only these saves time
    share_left[is_clipped] = np.interp(
        clipped_share[is_clipped], _CLIPPED_SHARES, _CLIPPED_VARIANCES, right=0
    )
    return share_left


def _clipped_normal(cuts: Floats) -> tuple[Floats, Floats]:
    """For a standard normal z and each cut c: the share P(z < c), and the variance of max(z, c).

    With the distribution function F and the density f, max(z, c) has the mean c F(c) + f(c), and
    the mean square c^2 F(c) + (1 - F(c)) + c f(c).
    """
    shares = np.array([math.erfc(-cut / math.sqrt(2)) / 2 for cut in cuts.tolist()])
    density = np.exp(-cuts * cuts / 2) / math.sqrt(2 * math.pi)
    mean = cuts * shares + density
    mean_square = cuts * cuts * shares + (1 - shares) + cuts * density
    return shares, mean_square - mean * mean


_CLIPPED_SHARES, _CLIPPED_VARIANCES = _clipped_normal(_CUTS)
