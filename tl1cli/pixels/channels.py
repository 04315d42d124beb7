"""Whether three channels are the colours of one picture, or three pictures stored as RGB.

Luma and chroma suit channels that share their edges and have noise of one size. In a merge of
three stains, or with green alone, they would only spread each channel's noise over the others.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.sampling import stride_for
from tl1cli.pixels.block import Pixels, is_number

_BIN = 4  # pixels each way. Their means show edges through the noise.
_MOST_BINS = 4000
_STRONGEST = 0.1  # the share of steps that count as edges
# Each limit is about where the two ways score alike, on photographs and on merges.
_UNEQUAL_GRAIN = 2.3
_LIKE_COLOURS = 0.45  # a share in chroma. Unrelated channels put 2/3 there, photographs under 1/4.
_PLAIN_EDGES = 5.5  # times the median step's energy. The strongest of noise reach 3.5.


def are_one_picture(windows: Sequence[Pixels]) -> bool:
    """Of (Z, Y, X, 3) windows. In doubt, they are."""
    bins = _bins(windows)
    if not bins.size:
        return True
    grain = bins[..., 0, 0] - bins[..., 0, 1] - bins[..., 1, 0] + bins[..., 1, 1]
    grain = _known(grain)
    means = bins.mean(axis=(-2, -1))
    steps = _known(np.diff(means, axis=-1))
    if not (grain.any() and steps.any()):
        return True

    sizes = np.abs(grain).mean(axis=1)
    if sizes.max() > _UNEQUAL_GRAIN * sizes.min():
        return False
    if _chroma_share(grain) < _LIKE_COLOURS:  # as cameras and renderers make noise
        return True
    energy = np.square(steps).sum(axis=0)
    order = np.argsort(energy)
    edges = order[int((1 - _STRONGEST) * len(order)) :]
    are_plain = energy[edges].mean() > _PLAIN_EDGES * energy[order[len(order) // 2]]
    return not are_plain or _chroma_share(steps[:, edges]) < _LIKE_COLOURS


def _bins(windows: Sequence[Pixels]) -> NDArray[np.float64]:
    """(3, rows, columns, 4, 4): some rows of bins from each window's middle page. NaN if hidden."""
    rows = []
    for window in windows:
        page = window.at(len(window.values) // 2)
        height, width = (length // _BIN for length in page.values.shape[:2])
        stride = stride_for(len(windows) * height * width, _MOST_BINS)
        lines = np.add.outer(np.arange(0, height, stride) * _BIN, range(_BIN)).ravel()
        part = page.at(np.s_[lines, : width * _BIN])
        values = np.where(part.visible_samples & is_number(part.values), part.values, np.nan)
        rows.append(values.reshape(len(lines) // _BIN, _BIN, width, _BIN, 3))
    width = min(each.shape[2] for each in rows)
    joined = np.concatenate([each[:, :, :width] for each in rows], dtype=np.float64)
    return joined.transpose(4, 0, 2, 1, 3)


def _known(values: NDArray[Any]) -> NDArray[Any]:
    """(3, count): those that all channels have."""
    values = values.reshape(3, -1)
    return values[:, ~np.isnan(values.sum(axis=0))]


def _chroma_share(values: NDArray[Any]) -> float:
    """Of the energy of (3, count) differences."""
    return float(1 - 3 * np.square(values.mean(axis=0)).sum() / np.square(values).sum())
