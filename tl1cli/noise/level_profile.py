"""Measures the noise's variance at each brightness, for a noise level function to be fitted to.

The 8x8 cells are sorted into bins of brightness. The network's levels give each bin a variance, and
the bin's homogeneous cells, which hold noise alone, correct it (see homogeneous.py).

A level is a standard deviation of the noise, and the high band is the upper frequencies of a cell's
DCT. Values are in the units of `Cells`, in which the image runs from 0 to 1. Only the live cells of
luma or grey are used: those that are not constant, and are at most half NaN. A block is 2x2
cells.
"""

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.noise.cell_grid import CELLS_PER_BLOCK, HIGH, LOW, band_means
from tl1cli.noise.cell_statistics import Cells
from tl1cli.noise.homogeneous import NEGLIGIBLE_POWER, high_band_variance, homogeneous_cells
from tl1cli.noise.level_function import VarianceProfile, brightness_bins

# Set by judgement. In a bin, the network's variance is worth as much as 4 homogeneous cells, and
# one more for every 24 cells that it saw there.
_NETWORK_WEIGHT = 4
_CELLS_PER_EXTRA_WEIGHT = 24
_UNCHECKED_CELL_WEIGHT = 0.02  # what a cell counts for, in a bin without a homogeneous one

# In noise levels. Derived: under white noise, the mean of 64 pixels differs from that of 192 others
# with a standard error of 0.144, and this is nearly three of those.
_MAX_CHANCE_DIFFERENCE = 0.4


def measure_profile(cells: Cells, levels: Floats, spectrum: Floats) -> VarianceProfile:
    """The mean brightness and the noise's variance in each bin of brightness.

    `levels` is the network's noise level for each live cell, and `spectrum` its (8, 8) standard
    deviations by frequency, as multiples of a cell's level. In each bin,

        variance = mean(levels^2) * ratio^(trust * fineness).

    The ratio is the variance that the homogeneous cells show, over the network's for those cells.
    For n such cells in a bin of m, the trust is n / (n + 4 + m / 24). The fineness is 1 for white
    noise. It is less for noise that is weak in the high band, where the ratio is measured, since
    that band then shows mostly the picture. The result counts the bin as m (0.02 + trust) cells.
    """
    # Divided by its spectrum, the noise is white, as the search for homogeneous cells needs it.
    # The result is (live cells, 64 frequencies).
    whitened_power = cells.power[0, cells.live] / np.square(spectrum.ravel())
    low_power, high_power = band_means(whitened_power, LOW, HIGH)
    is_usable = (cells.clipped_share + cells.hidden_share)[cells.live] == 0
    brightness = cells.brightness[cells.live].astype(np.float64)
    bins = brightness_bins(brightness)
    cell_counts = np.bincount(bins)

    chosen = homogeneous_cells(low_power, high_power, is_usable, bins)  # indices among live cells
    # (bins, chosen cells): a product with this sums over the homogeneous cells of each bin.
    membership = np.equal.outer(range(len(cell_counts)), bins[chosen]).astype(np.float32)
    chosen_counts = membership.sum(axis=1, dtype=np.float64)
    extra_weight = cell_counts / _CELLS_PER_EXTRA_WEIGHT
    trust = chosen_counts / (chosen_counts + _NETWORK_WEIGHT + extra_weight)

    cell_variances = np.square(levels)
    variance = np.bincount(bins, weights=cell_variances) / cell_counts
    is_checked = chosen_counts > 0
    ratios = _measured_over_predicted(
        whitened_power[chosen], cell_variances[chosen], membership[is_checked]
    )
    variance[is_checked] *= ratios ** (trust[is_checked] * _fineness(spectrum))

    return VarianceProfile(
        brightness=_brightness_of_bins(cells, levels, bins),
        variance=variance,
        cells=cell_counts * (_UNCHECKED_CELL_WEIGHT + trust),
    )


def _measured_over_predicted(power: Floats, predicted: Floats, membership: Floats) -> Floats:
    """For each bin, the variance that its homogeneous cells show over the network's for them.

    `power` is those cells' (cells, 64) whitened spectra, and `predicted` the network's variance
    for each. `membership` is (bins, cells), with 1 where a cell is in a bin; no bin is empty.
    """
    counts = membership.sum(axis=1, dtype=np.float64)
    measured = high_band_variance(membership @ power, counts)  # from each bin's summed spectrum
    mean_predicted = membership @ predicted / counts
    # JPEG can leave a bin no high frequencies at all, which says nothing about its coarser noise.
    has_fine_noise = measured > NEGLIGIBLE_POWER * mean_predicted
    return np.where(has_fine_noise, measured / mean_predicted, 1)


def _fineness(spectrum: Floats) -> float:
    """The mean power of an (8, 8) noise spectrum in the high band over its mean power, up to 1."""
    high_band_power = np.square(spectrum.ravel())[HIGH].mean()
    return float(min(high_band_power / np.square(spectrum).mean(), 1))


def _brightness_of_bins(cells: Cells, levels: Floats, bins: NDArray[np.intp]) -> Floats:
    """The mean brightness of each bin's live cells, without the part that is only their noise.

    The result never falls from one bin to the next, so that the first bin stays the darkest.
    """
    means = np.bincount(bins, weights=_denoised_brightness(cells, levels)) / np.bincount(bins)
    # The noise level function starts at the first bin's brightness, and must cover that bin's
    # cells. So that brightness may not exceed their plain mean.
    brightness = cells.brightness[cells.live].astype(np.float64)
    means[0] = min(means[0], brightness[bins == 0].mean())
    return np.maximum.accumulate(means)


def _denoised_brightness(cells: Cells, levels: Floats) -> Floats:
    """Each live cell's brightness, or the mean of its block's other three cells if that is near.

    Near is within what noise of the cell's level explains. The bins are made from the cells' noisy
    means, so noise alone would spread an even sky over a range of brightness, in which the variance
    does not grow. The other three cells have independent noise, so their mean has no such bias.
    """
    own = cells.brightness.astype(np.float64)  # (..., the 4 cells of a block)
    block_sums = own.sum(axis=-1, keepdims=True)
    # The mean of the other three, less the cell's own brightness.
    gaps = (block_sums - CELLS_PER_BLOCK * own)[cells.live] / (CELLS_PER_BLOCK - 1)
    is_chance = np.abs(gaps) < _MAX_CHANCE_DIFFERENCE * levels
    return np.asarray(own[cells.live] + np.where(is_chance, gaps, 0))
