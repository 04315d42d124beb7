"""Finds the homogeneous cells, which hold noise and nothing else, and measures the noise in them.

The noise network (network.py) tells noise from picture well, but its level only roughly. A direct
statistic is exact, but must be taken where there is no picture. The ones here follow Ponomarenko et
al. (2007). A picture lies mostly in the low band of an 8x8 cell's DCT, while white noise is as
strong in the high band. So the low band picks the cells, and their high band gives the variance.
The two bands' noise is independent, so ranking the cells by one does not bias the other.

Of the frequencies (u, v), the low band has u + v from 1 to 7, the high band from 8, and the corner
from 10. A power is a squared coefficient. The DCT is orthonormal, so the expected power of white
noise is its variance. A cell is live if it is not constant, and at most half of it is NaN.
"""

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.noise.cell_grid import AREA, CORNER, HIGH, LOW, band_means
from tl1cli.noise.cell_statistics import Cells

# All of these are set by judgement.
NEGLIGIBLE_POWER = 1e-6  # of the noise's power: less is rounding, in a place without noise
_MAX_BAND_RATIO = 0.96  # the low band's power over the high band's, in all chosen cells together
# The share of the live cells whose low band is the weaker, from which an image is plainly noisy.
# Pure white noise gives a half, and a clean picture almost none.
_MIN_NOISY_SHARE = 0.1


def homogeneous_cells(
    low_power: Floats, high_power: Floats, is_usable: NDArray[np.bool_], bins: NDArray[np.intp]
) -> NDArray[np.intp]:
    """The indices of the homogeneous cells, chosen within each bin and ordered by bin.

    Each argument has one entry for each cell: its mean power in the two bands, whether it may be
    chosen, and the number of its bin (such as one of brightness), which must be below 256. The
    usable cells of a bin are ranked by rising low-band power, and the first n are taken. n is the
    number of values of k for which the first k cells together have

        sum(low_power) < 0.96 sum(high_power).

    Usually that is the largest such k. The test is on sums, since a limit for each cell would drop
    the strong cells of noise with heavy tails, and so underrate that noise.
    """
    # The second sort is stable, so it keeps the order of the first within each bin.
    by_power = np.flatnonzero(is_usable)[np.argsort(low_power[is_usable])]
    ranked = by_power[np.argsort(bins[by_power].astype(np.uint8), kind="stable")]
    bin_of = bins[ranked]
    bin_start = np.searchsorted(bin_of, bin_of)  # for each ranked cell, where its bin begins

    # One running sum serves all bins: within a bin, it is compared with its value before that bin.
    surplus = _MAX_BAND_RATIO * high_power[ranked] - low_power[ranked]
    running_surplus = np.cumsum(surplus, dtype=np.float64)
    before_bin = (running_surplus - surplus)[bin_start]
    is_within_limit = running_surplus > before_bin

    taken_in_bin = np.bincount(bin_of, weights=is_within_limit)
    rank_in_bin = np.arange(len(ranked)) - bin_start
    return ranked[rank_in_bin < taken_in_bin[bin_of]]


def high_band_variance(summed_power: Floats, cell_count: Floats | int) -> Floats:
    """The variance of white noise, from (..., 64) DCT powers that are sums over `cell_count` cells.

    It is the median over the high band's frequencies of the mean power, and has the shape (...). A
    median is used since hatching in the picture raises a few frequencies. Each sum is the variance
    times a chi-square variable with `cell_count` degrees of freedom. That variable's median lies
    below its mean, and the result is corrected for that.
    """
    ranked = np.sort(summed_power[..., HIGH])
    middle = ranked.shape[-1] // 2
    twice_the_median = ranked[..., middle - 1] + ranked[..., middle]  # of 28 frequencies
    return np.asarray(twice_the_median / (2 * cell_count * chi_square_median_ratio(cell_count)))


def chi_square_median_ratio(degrees_of_freedom: Floats | int) -> Floats:
    """The approximate median of a chi-square variable over its mean (Wilson and Hilferty 1931).

    It is 3% too high for one degree of freedom, and closer for more.
    """
    return np.asarray((1 - 2 / (9 * degrees_of_freedom)) ** 3)


def without_insets(cells: Cells) -> Cells:
    """The cells, with any noiseless inset of a noisy image made to count as constant.

    An inset such as a colour bar or a grey ramp would pull the noise level down. Its cells are told
    by their power in the corner band, which is under a millionth of the median among the cells that
    look like noise. If few cells look like noise, the image may be clean, and nothing is changed.
    """
    power = cells.power[0].reshape(-1, AREA)  # (cells, 64), of luma or grey
    low_power, high_power, corner_power = band_means(power, LOW, HIGH, CORNER)
    is_live = cells.live.ravel()
    looks_like_noise = is_live & (low_power < high_power)
    noise_powers = np.sort(corner_power[looks_like_noise])
    if len(noise_powers) <= _MIN_NOISY_SHARE * np.count_nonzero(is_live):
        return cells

    median_noise_power = noise_powers[len(noise_powers) // 2]
    is_inset = is_live & (corner_power < NEGLIGIBLE_POWER * median_noise_power)
    if not is_inset.any():
        return cells
    return cells.as_constant(is_inset.reshape(cells.live.shape))
