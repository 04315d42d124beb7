"""Whether three channels are the colours of one picture, or three pictures stored as RGB.

Luma (brightness) and chroma (colour) suit channels that share their edges and are equally noisy. In
a merge of three stains, or where only green holds a picture, that change of basis would only spread
each channel's noise over the others.

The image is cut into bins of 4x4 pixels. Differences within a bin show the noise. A *step* is the
difference between the means of two bins side by side, and the strongest steps show the edges.
*Energy* is a sum of squares. A noise *level* is a standard deviation.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.sampling import stride_for
from tl1cli.pixels.stored import Pixels

# These three are set by judgement.
_BIN_SIDE = 4  # pixels. A bin's mean has a quarter of the noise level, so that edges show.
_BIN_BUDGET = 4000  # about how many bins are read at most, which bounds the cost
_EDGE_SHARE = 0.1  # this share of the steps between bins, the strongest, count as edges

# The next limits lie about where luma and chroma score the same as separate channels do, on
# photographs and on merges of stains.
# The noise level of the noisiest channel, divided by that of the least noisy.
_MAX_NOISE_RATIO = 2.3
# The share of energy in chroma. Unrelated channels put 2/3 there, and photographs under 1/4.
_MAX_CHROMA_SHARE = 0.45
# The mean energy of the edges, over that of the median step. Noise alone reaches 3.5.
_MIN_EDGE_ENERGY_RATIO = 5.5


def are_one_picture(windows: Sequence[Pixels]) -> bool:
    """Whether the channels of (Z, Y, X, 3) windows should be denoised as luma and chroma.

    They should not if their noise levels differ widely, or if they share neither their noise nor
    their edges. What the channels share lies in luma, and so has a low share of energy in chroma.
    The windows are samples of the image. If they show too little to tell, the answer is yes.
    """
    bins = _sample_bins(windows)
    if not bins.size:
        return True
    # The diagonal Haar detail of each bin's first 2x2 pixels, which is mostly noise.
    haar_detail = bins[..., 0, 0] - bins[..., 0, 1] - bins[..., 1, 0] + bins[..., 1, 1]
    noise = _known_in_all_channels(haar_detail)  # (3, count), like the steps
    bin_means = bins.mean(axis=(-2, -1))
    steps = _known_in_all_channels(np.diff(bin_means, axis=-1))
    if not (noise.any() and steps.any()):
        return True

    noise_levels = np.abs(noise).mean(axis=1)  # in proportion to each channel's sigma
    if noise_levels.max() > _MAX_NOISE_RATIO * noise_levels.min():
        return False
    # Cameras and renderers make noise that the channels share. That marks a photograph even if
    # its edges are mostly colour, as in a close-up of fruit.
    if _chroma_share(noise) < _MAX_CHROMA_SHARE:
        return True
    # Without clear edges, the strongest steps are noise, and would look like unrelated channels.
    edges = _clear_edges(steps)
    return edges is None or _chroma_share(edges) < _MAX_CHROMA_SHARE


def _clear_edges(steps: NDArray[Any]) -> NDArray[Any] | None:
    """The strongest tenth of (3, count) steps; None if noise alone could have made them.

    A step's strength is its energy: the sum of its squares over the channels.
    """
    energy = np.square(steps).sum(axis=0)
    weakest_first = np.argsort(energy)
    count = len(energy)
    strongest = weakest_first[int((1 - _EDGE_SHARE) * count) :]
    median_energy = energy[weakest_first[count // 2]]
    if energy[strongest].mean() > _MIN_EDGE_ENERGY_RATIO * median_energy:
        return steps[:, strongest]
    return None


def _sample_bins(windows: Sequence[Pixels]) -> NDArray[np.float64]:
    """(3, rows, columns, 4, 4): evenly spaced rows of bins from the middle page of each window.

    Hidden values are NaN. The rows of all windows are stacked, and cut to the shortest.
    """
    bins_by_window = []
    for window in windows:
        page = window.at(len(window.values) // 2)  # (Y, X, 3)
        bin_rows, bin_columns = (length // _BIN_SIDE for length in page.values.shape[:2])
        # Skipping rows of bins keeps the total, over all windows, near the budget.
        row_step = stride_for(len(windows) * bin_rows * bin_columns, _BIN_BUDGET)
        tops = np.arange(0, bin_rows, row_step) * _BIN_SIDE
        pixel_rows = np.add.outer(tops, range(_BIN_SIDE)).ravel()
        values = page.at(np.s_[pixel_rows, : bin_columns * _BIN_SIDE]).values_or_nan()
        bins_by_window.append(values.reshape(len(tops), _BIN_SIDE, bin_columns, _BIN_SIDE, 3))
    fewest_columns = min(bins.shape[2] for bins in bins_by_window)
    cropped = [bins[:, :, :fewest_columns] for bins in bins_by_window]
    stacked = np.concatenate(cropped, dtype=np.float64)
    # From (row, y in the bin, column, x in the bin, channel) to (channel, row, column, y, x).
    return stacked.transpose(4, 0, 2, 1, 3)


def _known_in_all_channels(values: NDArray[Any]) -> NDArray[Any]:
    """(3, count): the places of a (3, ...) array at which no channel is NaN."""
    by_channel = values.reshape(3, -1)
    has_nan = np.isnan(by_channel.sum(axis=0))
    return by_channel[:, ~has_nan]


def _chroma_share(differences: NDArray[Any]) -> float:
    """The share of the energy of (3, count) RGB differences that lies in chroma, from 0 to 1."""
    # The basis is orthonormal, so chroma has all the energy that luma has not. Luma is
    # (R + G + B) / sqrt(3), so its square is 3 times that of the channels' mean.
    luma_energy = 3 * np.square(differences.mean(axis=0)).sum()
    total_energy = np.square(differences).sum()
    return float(1 - luma_energy / total_energy)
