"""Finds what holds no noise at all: borders, masks, saturated areas and clean drawings.

Left in, these would be the flattest blocks, and the noise estimate would be zero. The sign is
equal neighbours. Faint noise, once rounded, also has many, but there the other steps are tiny.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.auto.sample import Sample
from tl1cli.core.penalties import Floats

_CELL = 4


class Survey(NamedTuple):
    noiseless: NDArray[np.bool_]
    """(N, h, w)"""
    quantum: float
    """The smallest step between neighbours: one grey level, for rounded data."""


def survey(sample: Sample) -> Survey:
    """The sample's windows must be at least 8 pixels each way."""
    channels = sample.channels
    across = np.abs(np.diff(channels, axis=3, append=channels[..., -2:-1])).max(axis=0)
    down = np.abs(np.diff(channels, axis=2, append=channels[..., -2:-1, :])).max(axis=0)
    quantum = min(float(np.where(steps > 0, steps, np.inf).min()) for steps in (across, down))
    if sample.spread < 3.5 * quantum:  # a few inks: a checkerboard, a halftone, a barcode
        return Survey(np.ones(across.shape, bool), quantum)

    moving = _block_means((across > 0).astype(np.float32) + (down > 0)) / 2
    mean_step = _block_means(across + down) / 2
    is_faint = (mean_step < 2 * quantum * moving) & (sample.spread > 16 * quantum)
    still = (moving < 0.5) & ~is_faint

    # Take each such block with a margin of one cell, where it fades into the picture.
    cells = np.pad(still, ((0, 0), (2, 3), (2, 3)))
    for reach in (1, 2):
        cells = cells[:, reach:] | cells[:, :-reach]
        cells = cells[..., reach:] | cells[..., :-reach]
    pixels = cells.repeat(_CELL, axis=1).repeat(_CELL, axis=2)
    return Survey(pixels[:, : across.shape[1], : across.shape[2]], quantum)


def _block_means(values: Floats) -> Floats:
    """The mean of every block of 2x2 cells."""
    rows, columns = (length // _CELL * _CELL for length in values.shape[1:])
    strips = sum(values[:, i:rows:_CELL] for i in range(_CELL))
    cells = np.sum([np.asarray(strips)[..., i:columns:_CELL] for i in range(_CELL)], axis=0)
    pairs = cells[:, 1:] + cells[:, :-1]
    means: Floats = (pairs[..., 1:] + pairs[..., :-1]) / (2 * _CELL) ** 2
    return means
