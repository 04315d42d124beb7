"""Finds what holds no noise at all: borders, masks, saturated areas and clean drawings.

Left in, these would be the flattest blocks, and the noise estimate would be zero. The sign is
equal neighbours. Faint noise, once rounded, also has many, but there the other steps are tiny.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.pixels.sample import Sample

_INFINITY_BITS = 0x7F800000
_CELL = 4
_STEPS_PER_BLOCK = 2 * (2 * _CELL) ** 2


class Survey(NamedTuple):
    noiseless: NDArray[np.bool_]
    """(N, h, w)"""
    quantum: float
    """The smallest step between neighbours: one grey level, for rounded data."""


def survey(sample: Sample) -> Survey:
    """The sample's windows must be at least 8 pixels each way."""
    across, down = _steps(sample.channels, axis=3), _steps(sample.channels, axis=2)
    quantum = min(_least_positive(across), _least_positive(down))
    if sample.spread < 3.5 * quantum:  # a few inks: a checkerboard, a halftone, a barcode
        return Survey(np.ones(across.shape, bool), quantum)

    moving = _block_sums(np.add(across > 0, down > 0, dtype=np.uint8))
    travel = _block_sums(across + down)
    is_faint = (travel < 2 * quantum * moving) & (sample.spread > 16 * quantum)
    still = (moving < _STEPS_PER_BLOCK / 2) & ~is_faint

    # Take each such block with a margin of one cell, where it fades into the picture.
    cells = np.pad(still, ((0, 0), (2, 3), (2, 3)))
    for reach in (1, 2):
        cells = cells[:, reach:] | cells[:, :-reach]
        cells = cells[..., reach:] | cells[..., :-reach]
    pixels = cells.repeat(_CELL, axis=1).repeat(_CELL, axis=2)
    return Survey(pixels[:, : across.shape[1], : across.shape[2]], quantum)


def _steps(channels: Floats, axis: int) -> Floats:
    """(N, h, w): how far each pixel is from the next, in the channel where it is farthest."""
    steps = np.empty_like(channels)
    values, out = channels.swapaxes(0, axis), steps.swapaxes(0, axis)
    np.subtract(values[1:], values[:-1], out=out[:-1])
    out[-1] = out[-2]
    return np.asarray(reduce(np.maximum, np.abs(steps, out=steps)))


def _least_positive(sizes: Floats) -> float:
    """Infinite if there is none."""
    # As integers, float32 sizes keep their order, NaN comes last, and 0 - 1 wraps around.
    least = int((sizes.view(np.uint32) - np.uint32(1)).min()) + 1
    return float(np.uint32(min(least, _INFINITY_BITS)).view(np.float32))


def _block_sums(values: NDArray[Any]) -> NDArray[Any]:
    """The sum over every block of 2x2 cells."""
    rows, columns = (length // _CELL * _CELL for length in values.shape[1:])
    strips = reduce(np.add, (values[:, i:rows:_CELL] for i in range(_CELL)))
    cells = reduce(np.add, (strips[..., i:columns:_CELL] for i in range(_CELL)))
    pairs = cells[:, 1:] + cells[:, :-1]
    return np.asarray(pairs[..., 1:] + pairs[..., :-1])
