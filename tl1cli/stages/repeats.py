"""Undoes an enlargement that repeated pixels, which would hide their noise from any measure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.pixels.block import Block, Footprint, Mask
from tl1cli.stages import Stage

_LONGEST = 4  # beyond that, the squares are more likely drawn than enlarged
_FEWEST_LINES = 16
_HALO = 24 * _LONGEST


@dataclass(frozen=True)
class Repeats(Stage):
    """Drops each row or column that equals the one before, and repeats its result."""

    axes: tuple[int, ...]
    footprint = Footprint(halo=(0, _HALO, _HALO))

    @classmethod
    def fit(cls, blocks: Sequence[Block]) -> "Repeats | None":
        """None unless rows or columns repeat in a regular rhythm, in most of the blocks."""
        axes = tuple(
            axis
            for axis in (-2, -1)
            if 2 * sum(_has_rhythm(block.channels, axis) for block in blocks) > len(blocks)
        )
        return cls(axes) if axes else None

    def forward(self, block: Block) -> Block:
        core = list(block.core)
        for axis, new in self._lines(block):
            kept = np.append(0, np.cumsum(new)).tolist()
            core[axis] = slice(kept[core[axis].start], kept[core[axis].stop])
        channels = self.reduced(block.channels, block)
        guide = None if block.guide is None else self.reduced(block.guide, block)
        return replace(block, channels=channels, core=tuple(core), guide=guide)

    def inverse(self, result: Floats, block: Block) -> Floats:
        for axis, new in self._lines(block):
            result = result.take(np.cumsum(new) - 1, axis)
        return result

    def reduced(self, channels: Floats, block: Block) -> Floats:
        """Without the lines that repeat in `block`."""
        for axis, new in self._lines(block):
            channels = np.fmax.reduceat(channels, np.flatnonzero(new), axis)  # some may be hidden
        return channels

    def _lines(self, block: Block) -> list[tuple[int, Mask]]:
        return [(axis, _new_lines(block.channels, axis)) for axis in self.axes]


def _new_lines(channels: Floats, axis: int, stride: int = 1) -> Mask:
    """True at the lines that differ from the one before, in every `stride`th pixel."""
    lines = np.moveaxis(channels, axis, 0)[..., ::stride]
    this, last = lines[1:], lines[:-1]
    along, gaps = tuple(range(1, lines.ndim)), this - last
    is_unlike = (np.abs(gaps) > 0).any(axis=along)
    if np.isnan(gaps).any():  # lines that show nothing in common repeat only if both are hidden
        is_unlike |= np.isnan(gaps).all(axis=along) & ~np.isnan(np.fmax(this, last)).all(axis=along)
    return np.append(True, is_unlike)


def _has_rhythm(channels: Floats, axis: int) -> bool:
    for stride in (channels.shape[-3 - axis] // 12 + 1, 1):  # a glance settles most images
        if (new := _new_lines(channels, axis, stride)).mean() > 0.9:
            return False
    runs = np.bincount(np.diff(np.flatnonzero(new), append=len(new)), minlength=_LONGEST + 2)
    # A fractional enlargement mixes two neighbouring lengths. Blank margins are left aside.
    regular = max(runs[short] + runs[short + 1] for short in range(1, _LONGEST))
    repeated = runs[2 : _LONGEST + 1].sum()
    return bool(regular >= 0.95 * runs.sum() and repeated > max(0.15 * regular, _FEWEST_LINES))
