"""Corrects the network's noise level and spectrum by direct statistics of the 8x8 cells.

The homogeneous cells, which hold noise and nothing else, give the level of white noise: see
homogeneous.py, after Ponomarenko et al. (2007). In a very smooth picture, the median block of 2x2
cells can also show that the network's spectrum is too low.

A level is a standard deviation, in the units of `Cells`, in which the image runs from 0 to 1. A
power is a squared coefficient of a cell's orthonormal DCT, and the low and high bands are its lower
and upper frequencies. Plane 0 is luma or grey, and any others are chroma. A cell is live if it can
show noise: it is not constant, and at most half of its pixels are hidden (NaN).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.noise.cell_grid import (
    ALL_FREQUENCIES,
    AREA,
    CELLS_PER_BLOCK,
    HIGH,
    LOW,
    ORDER,
    band_means,
)
from tl1cli.noise.cell_statistics import Cells
from tl1cli.noise.clipping import variance_left
from tl1cli.noise.homogeneous import chi_square_median_ratio, high_band_variance, homogeneous_cells

# For `fit_white_noise`, all set by judgement.
_MIN_VARIANCE_LEFT = 0.15  # the share that clipping leaves; a cell with less is all but saturated
# A cell's high-band power over the guess^2. Beyond these limits lie frames, insets and halftones.
_MIN_POWER_RATIO = 1 / 3
_MAX_POWER_RATIO = 9
_GUESS_WEIGHT = 24  # cells: so many tell the level about as well as the network does
_MIN_KURTOSIS_CELLS = 24  # with fewer, a fourth moment is mostly chance
_MAX_SUPPORT_POWER = 0.85  # of the noise's variance: a low band with less shows no picture at all

_GAUSSIAN_KURTOSIS = 3

# For `shortfall`. The rings and the count are set by judgement.
_RINGS = ((1, 2), (3, 5), (6, 8), (9, 14))  # the first and last u + v of DCT frequencies (u, v)
_MIN_BLOCKS = 200  # for a median that is steady enough
# Limits on the largest factor. Chance stays below the first. OCT scans have 1.1 to 1.15, and
# photographs with noise of level 0.1 have 1.4 and more.
_MIN_SHORTFALL = 1.05
_MAX_SHORTFALL = 1.2


class WhiteNoiseFit(NamedTuple):
    """What the homogeneous cells of one plane show of its white noise."""

    sigma: float
    """The noise level, as it was before any clipping."""
    support: float = 0.0
    """The share of the usable cells that plainly hold this noise and nothing else: they are
    homogeneous, and their low band's power is under 0.85 sigma^2. That power scatters by chance, so
    even pure Gaussian noise gives only about a quarter."""
    kurtosis: float = 0.0
    """The noise's excess kurtosis, which is 0 for a Gaussian; also 0 if it was not measured."""


def fit_white_noise(cells: Cells, plane: int, guess: float) -> WhiteNoiseFit:
    """Refines a `guess` of one plane's white noise level, by its homogeneous cells.

    If n such cells show the variance v, once it is corrected for clipping,

        sigma^2 = (n v + 24 guess^2) / (n + 24).

    So the guess stands where there are few. The kurtosis is measured only in plane 0.
    """
    share_left = variance_left(cells.clipped_share.ravel())  # of each cell's noise variance
    is_whole = cells.live.ravel() & (cells.hidden_share.ravel() == 0)
    is_usable = is_whole & (share_left > _MIN_VARIANCE_LEFT)

    # Each cell's mean power in the two bands, as it was before clipping.
    power = cells.power[plane].reshape(-1, AREA)  # (cells, 64)
    divisor = np.maximum(share_left, _MIN_VARIANCE_LEFT)
    low_power, high_power = band_means(power, LOW, HIGH) / divisor

    min_power = guess * guess * _MIN_POWER_RATIO
    max_power = guess * guess * _MAX_POWER_RATIO
    is_near_guess = (min_power < high_power) & (high_power < max_power)
    one_bin = np.zeros(len(power), np.intp)
    chosen = homogeneous_cells(low_power, high_power, is_usable & is_near_guess, one_bin)
    count = len(chosen)
    if not count:
        return WhiteNoiseFit(guess)

    # The variance in the pixels as they are, and then as it was before clipping.
    as_stored = float(high_band_variance(power[chosen].sum(axis=0), count))
    measured = as_stored / share_left[chosen].mean()
    variance = (count * measured + _GUESS_WEIGHT * guess * guess) / (count + _GUESS_WEIGHT)

    supporting = np.count_nonzero(low_power[chosen] < _MAX_SUPPORT_POWER * variance)
    support = supporting / np.count_nonzero(is_usable)
    unclipped = chosen[share_left[chosen] == 1]
    kurtosis = _excess_kurtosis(cells, unclipped) if plane == 0 else 0.0
    return WhiteNoiseFit(math.sqrt(variance), float(support), kurtosis)


def _excess_kurtosis(cells: Cells, chosen: NDArray[np.intp]) -> float:
    """m4 / m2^2 - 3 for the first plane, with central moments averaged over the chosen cells.

    `chosen` indexes the flattened cells. If they are too few, the result is 0.
    """
    if len(chosen) < _MIN_KURTOSIS_CELLS:
        return 0.0
    # By Parseval's theorem, a cell's mean power is its variance.
    [variances] = band_means(cells.power[0].reshape(-1, AREA), ALL_FREQUENCIES)
    second_moment = variances[chosen].mean(dtype=np.float64)
    fourth_moment = cells.fourth_moment.ravel()[chosen].mean(dtype=np.float64)
    return float(fourth_moment / second_moment**2 - _GAUSSIAN_KURTOSIS)


def shortfall(cells: Cells, spectrum: Floats) -> Floats | None:
    """The (8, 8) factors that raise the first plane's noise spectrum to that of its median block.

    `spectrum` is the noise's standard deviation at each DCT frequency. In each ring of frequencies
    the factor is sqrt(the median over the blocks of power / spectrum^2), and at least 1.

    The result is None unless there are enough blocks, and the largest factor lies between 1.05 and
    1.2. So slight an excess means a very smooth picture, in which the excess is noise too, as in
    the speckle of OCT. Left out of the spectrum, it would be taken for detail, and the image would
    be smoothed far too little. A larger excess is the picture's own detail.
    """
    # The last axis of `live`, and the last but one of `power`, runs over a block's four cells.
    is_whole_block = (cells.live & (cells.hidden_share == 0)).all(axis=-1)
    block_power = cells.power[0, is_whole_block].mean(axis=-2)  # (blocks, 64)
    relative_power = block_power / np.square(spectrum).ravel()
    if len(relative_power) < _MIN_BLOCKS:
        return None

    factors = np.ones(AREA)
    for first, last in _RINGS:
        ring = (first <= ORDER) & (last >= ORDER)
        ranked = np.sort(relative_power[:, ring].mean(axis=1))
        median = ranked[len(ranked) // 2]
        # For noise alone, a block's value is a chi-square variable, whose median is below its mean.
        coefficients_per_block = CELLS_PER_BLOCK * int(ring.sum())
        typical_power = median / chi_square_median_ratio(coefficients_per_block)
        factors[ring] = math.sqrt(max(typical_power, 1))
    factors[0] = factors[1]  # a cell's mean has no measured power, so it follows the first ring

    is_slight = _MIN_SHORTFALL < factors.max() < _MAX_SHORTFALL
    return factors.reshape(spectrum.shape) if is_slight else None
