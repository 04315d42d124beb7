"""The correlation of a series' noise between neighbouring voxels, and its spectrum.

A series is many pages, each an image or volume of the same scene, with independent noise. Within a
page the noise is taken to be stationary and separable: the correlation between two voxels is the
product of one autocorrelation for each of the axes Z, Y and X, which are numbered 0, 1 and 2.
Spectra are those of the orthonormal DCT-II, for noise of unit variance.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.frozen import frozen

# A floor on the variance at a frequency, where white noise has 1. Zero-filled MRI has no noise at
# its highest frequencies, and whitening must not blow those up. Set by judgement.
_MIN_POWER = 0.05


@frozen
class Correlation:
    """The noise's autocorrelation along Z, Y and X. The default is white noise."""

    lags: tuple[tuple[float, ...], ...] = ((), (), ())
    """For each axis, the correlation at distances of 1, 2, ... voxels. Further off it is 0."""

    @property
    def area(self) -> float:
        """How many voxels are worth one independent voxel, in an estimate of a variance.

        That is the sum of the squared correlation over all offsets, which is the product over the
        axes of 1 + 2 (r_1^2 + r_2^2 + ...). It is 1 for white noise. It tells components.py how
        far correlation raises the singular values of noise.
        """
        squares_by_axis = [sum(r * r for r in correlations) for correlations in self.lags]
        return math.prod(1 + 2 * squares for squares in squares_by_axis)

    def matrix(self, axis: int, side: int) -> Floats:
        """The (side, side) Toeplitz matrix of the correlations of `side` voxels along an axis."""
        by_distance = np.concatenate([[1], self.lags[axis], np.zeros(side)])
        positions = np.arange(side)
        distances = np.abs(positions[:, None] - positions)
        return np.asarray(by_distance[distances])

    def power(self, axis: int, side: int) -> Floats:
        """The noise's variance in each DCT coefficient of a row of `side` voxels along an axis.

        That is the diagonal of D C D^T, for the DCT matrix D and the correlation matrix C. The
        result is (side,), and at least `_MIN_POWER`.
        """
        dct = dct_matrix(side)
        covariance = dct @ self.matrix(axis, side) @ dct.T
        return np.maximum(np.diag(covariance), _MIN_POWER)

    def levels(self, sides: Sequence[int]) -> Floats:
        """The noise's standard deviation in each DCT coefficient of a window of (Z, Y, X) sides.

        The result has the window's shape. It is the root of the product of the axes' `power`.
        Windows are whitened by it, and tl1-patch takes it as the noise's spectrum.
        """
        powers_by_axis = [self.power(axis, side) for axis, side in enumerate(sides)]
        power = reduce(np.multiply.outer, powers_by_axis)
        return np.asarray(np.sqrt(power), np.float32)


def dct_matrix(side: int) -> Floats:
    """The (side, side) matrix of the orthonormal DCT-II, with a row for each frequency."""
    from scipy.fft import dct

    return np.asarray(dct(np.eye(side), axis=0, norm="ortho"))
