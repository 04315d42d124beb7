"""Shrinkage and aggregation of groups, in NumPy."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tl1cli.core.patch.blocks import BLOCK, BLOCK_DCT, GROUP, HAAR, WINDOW, Floats, Groups
from tl1cli.core.penalties import TL1

_BATCH = 128  # groups at a time: their coefficients stay in the cache


class Prox(NamedTuple):
    """The proximal map of tau times a penalty."""

    penalty: TL1
    tau: float

    @property
    def threshold(self) -> float:
        return self.penalty.threshold(self.tau)


def filter_groups(
    noisy: Floats, groups: Groups, noise: Floats, rule: Prox | Floats
) -> tuple[Floats, Floats]:
    """Shrinks every group by a prox, or by the Wiener filter of a pilot plane.

    Returns the sum of the weighted, windowed blocks, and the sum of their weights at their
    corners. A group's weight is the inverse of the noise variance left in it.
    """
    sums, weights = np.zeros((2, noisy.size), np.float32)
    level = noise.ravel()
    offsets = np.add.outer(np.arange(BLOCK) * noisy.shape[1], np.arange(BLOCK)).ravel()
    for start in range(0, len(groups), _BATCH):
        batch = groups[start : start + _BATCH]
        spectra = _transform(noisy, batch)
        if isinstance(rule, Prox):
            gain = _prox_gain(np.divide(np.abs(spectra), level), rule)
        else:
            gain = 1 - 1 / (1 + np.square(_transform(rule, batch) / level))
        gain[:, 0, 0] = 1  # keeping the mean makes the result follow any offset
        weight = 1 / np.square(gain * level).sum(axis=(1, 2))
        blocks = (HAAR.T @ (gain * spectra)).reshape(-1, BLOCK**2) @ BLOCK_DCT
        block_weight = np.repeat(weight, GROUP)
        blocks *= np.outer(block_weight, WINDOW)
        np.add.at(sums, np.add.outer(batch, offsets).ravel(), blocks.ravel())
        np.add.at(weights, batch.ravel(), block_weight)
    return sums.reshape(noisy.shape), weights.reshape(noisy.shape)


def _transform(plane: Floats, groups: Groups) -> Floats:
    """(groups, GROUP, BLOCK^2): a 2-D DCT of each block, then a Haar transform across them."""
    blocks = sliding_window_view(plane, (BLOCK, BLOCK))[np.divmod(groups, plane.shape[1])]
    spectra = blocks.reshape(-1, BLOCK**2) @ BLOCK_DCT.T
    return HAAR @ spectra.reshape(len(groups), GROUP, -1)


def _prox_gain(size: Floats, prox: Prox) -> Floats:
    """prox(size) / size, worked out only for the few coefficients above the threshold."""
    gain = np.zeros_like(size)
    kept = size > prox.threshold
    survivors = size[kept]
    gain[kept] = prox.penalty.prox(survivors, prox.tau) / survivors
    return gain
