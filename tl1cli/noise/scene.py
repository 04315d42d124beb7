"""Finds what holds no noise at all: borders, masks, saturated areas and clean drawings.

Left in, these would be the flattest blocks, and the noise estimate would be zero. The sign is
equal neighbours. Faint noise, once rounded, also has many, but there the other steps are tiny.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.pixels.sample import Sample

_INFINITY_BITS = 0x7F800000
# Rounding alone leaves 0.29 grey levels, which cannot be removed from a rounded image.
_ROUNDING = 0.35
# Differences below this share of the values are float32's own.
_PRECISION = 4e-6
_FEW_LEVELS = 3.5
_CLEAN_SHARE = 0.1
_CELL = 4
_STEPS_PER_BLOCK = 2 * (2 * _CELL) ** 2
# Of a count of 2 photons, 0.79 of the neighbours are unequal and 0.14 of the pixels are zero.
# Small print is as lively, but shows more of its paper.
_LIVELY, _MOST_CLIPPED = 0.72, 0.17


@dataclass(frozen=True)
class Scene:
    """A sample whose windows are at least 8 pixels each way, and where it can show noise."""

    sample: Sample
    noiseless: NDArray[np.bool_]
    """(N, h, w)"""
    quantum: float
    """The smallest step between neighbours: one grey level, for rounded data."""
    is_speckled: bool
    """Whether it holds few levels because it counts few photons."""

    @classmethod
    def of(cls, sample: Sample) -> "Scene":
        return cls(sample, *_survey(sample))

    @property
    def has_few_levels(self) -> bool:
        return self.sample.spread < _FEW_LEVELS * self.quantum

    @property
    def counts(self) -> tuple[float, float]:
        """The (step, zero) that the values would have as photon counts."""
        return self.quantum, -self.sample.offset

    @cached_property
    def has_clean_areas(self) -> bool:
        """Whether noise is absent from the picture itself, and not just from a frame or a mask."""
        values = np.sort(self.sample.channels[0, :, ::4, ::4][self.noiseless[:, ::4, ::4]])
        values = values[~np.isnan(values)]
        is_large = len(values) > _CLEAN_SHARE * self.noiseless.size / 16
        return is_large and np.mean(values == values[len(values) // 2]) < 0.25

    @cached_property
    def planes(self) -> Floats:
        """(C, N, h, w) luma and chroma, as shares of the spread, and NaN where noiseless."""
        planes = self.sample.planes / self.sample.spread
        np.copyto(planes, np.nan, where=self.noiseless)
        return planes

    @cached_property
    def resolution(self) -> float:
        """The faintest noise that can be removed, as a share of the spread."""
        sizes = np.abs(self.planes[0, :, ::7, ::7])
        known = np.sort(sizes[~np.isnan(sizes)])
        typical = float(known[3 * len(known) // 4]) if len(known) else 0.0  # unmoved by a stray
        rounding = 0 if self.is_speckled else _ROUNDING * self.quantum / self.sample.spread
        return max(rounding, _PRECISION * typical)

    @cached_property
    def noisy_channels(self) -> Floats:
        """The channels as stored, and NaN where noiseless."""
        if not self.noiseless.any():
            return self.sample.channels
        return np.where(self.noiseless, np.float32(np.nan), self.sample.channels)


def _survey(sample: Sample) -> tuple[NDArray[np.bool_], float, bool]:
    across, down = _steps(sample.channels, axis=3), _steps(sample.channels, axis=2)
    quantum = min(_least_positive(across), _least_positive(down))
    is_speckled = sample.spread <= 16 * quantum and _is_speckled(sample, quantum)
    if (
        sample.spread < _FEW_LEVELS * quantum and not is_speckled
    ):  # a few inks: a halftone, a barcode
        return np.ones(across.shape, bool), quantum, False

    moving = _block_sums(np.add(across > 0, down > 0, dtype=np.uint8))
    if moving.min() >= _STEPS_PER_BLOCK / 2:
        return np.zeros(across.shape, bool), quantum, is_speckled
    travel = _block_sums(across + down)
    is_faint = (travel < 2 * quantum * moving) & (is_speckled or sample.spread > 16 * quantum)
    still = (moving < _STEPS_PER_BLOCK / 2) & ~is_faint

    # A still block gets a margin, where it fades into the picture, unless noise is plain there.
    has_paper = _block_sums(sample.clipped) > _MOST_CLIPPED * (2 * _CELL) ** 2
    is_lively = (moving > _LIVELY * _STEPS_PER_BLOCK) & ~has_paper
    cells = _cells(still, margin=1) & ~_cells(is_lively, margin=0)
    pixels = cells.repeat(_CELL, axis=1).repeat(_CELL, axis=2)
    return pixels[:, : across.shape[1], : across.shape[2]], quantum, is_speckled


def _is_speckled(sample: Sample, quantum: float) -> bool:
    """Whether a few levels are photon counts: each one rarer than the last, and scattered."""
    counts = np.nan_to_num(np.rint((sample.channels - sample.extremes[0]) / quantum))
    tally = np.bincount(counts.astype(int).ravel())
    if len(tally) < 3 or not (tally[:3] > 0).all() or (np.diff(tally[1:]) > 2).any():
        return False
    lit = counts > 0
    pairs = [np.mean(view[1:] & view[:-1]) for view in (lit.T, lit.T.swapaxes(0, 1))]
    return bool(0 < min(pairs) <= max(pairs) < lit.mean() * (1 + lit.mean()) / 2)


def _cells(blocks: NDArray[np.bool_], margin: int) -> NDArray[np.bool_]:
    """The cells that the blocks cover, or come within `margin` cells of, with one to spare."""
    cells = np.pad(blocks, ((0, 0), *[(1 + margin, 2 + margin)] * 2))
    for reach in (1, 2)[: 1 + margin]:
        cells = cells[:, reach:] | cells[:, :-reach]
        cells = cells[..., reach:] | cells[..., :-reach]
    return cells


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
