"""Finds the homogeneous cells, which hold noise and nothing else, and measures the noise in them.

The network knows what is noise, but only roughly how much. A statistic is exact, but must be told
where to look. Those here follow Ponomarenko et al. (2007). A picture lies mostly in the low band of
an 8x8 cell's DCT, while white noise is as strong in the high band. So the low band picks the cells,
and their high band gives the variance. The two bands' noise is independent, so ranking the cells
by one does not bias the other.

A cell is live if it can show noise: it is not constant, and at least half of it is visible.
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
    chosen, and its bin, below 256. The usable cells of a bin are taken from the least low-band
    power up, for as long as those taken have

        sum(low_power) < 0.96 sum(high_power).

    If that fails and then holds again, as many are taken as the times that it held. A fixed limit
    for each cell would drop the strong cells of noise with heavy tails, and so underrate it.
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

    It is the median over the high band's frequencies of the mean power, since hatching in the
    picture raises a few frequencies. Each sum follows a chi-square law with `cell_count` degrees
    of freedom, whose median lies below its mean, and the result is corrected for that.
    """
    ranked = np.sort(summed_power[..., HIGH])
    middle = ranked.shape[-1] // 2
    twice_the_median = ranked[..., middle - 1] + ranked[..., middle]  # of an even number
    return np.asarray(twice_the_median / (2 * cell_count * chi_square_median_ratio(cell_count)))


def chi_square_median_ratio(degrees_of_freedom: Floats | int) -> Floats:
    """The median of a chi-square variable over its mean (Wilson and Hilferty 1931)."""
    return np.asarray((1 - 2 / (9 * degrees_of_freedom)) ** 3)


def without_insets(cells: Cells) -> Cells:
    """The cells, with any noiseless inset of a noisy image made to count as constant.

    An inset such as a colour bar or a grey ramp would pull the noise level down. Its cells have
    next to no power at the highest frequencies, beside the median of the cells that look like
    noise. If few cells look like noise, the image may be clean, and nothing is changed.
    """
    power = cells.power[0].reshape(-1, AREA)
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
