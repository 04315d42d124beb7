"""Undoes an enlargement that repeated pixels, which would hide their noise from any measure."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Block, Footprint, Mask
from tl1cli.pixels.sample import Sample
from tl1cli.stages import Stage

# Longer squares than the first are more likely drawn than enlarged, unless they form a photograph.
_LONGEST = 4
_LONGEST_IN_PHOTOGRAPHS = 7
_FEWEST_LINES = 16
_HALO = 24  # lines that differ
_MANY_TONES = 48


@frozen
class Repeats(Stage):
    """Drops each row or column that equals the one before, and repeats its result."""

    axes: tuple[int, ...]
    longest: int
    """The most times that a line may be repeated."""

    @property
    def footprint(self) -> Footprint:
        return Footprint(halo=(0, _HALO * self.longest, _HALO * self.longest))

    @classmethod
    def fit(cls, blocks: Sequence[Block]) -> "Repeats | None":
        """None unless rows or columns repeat in a regular rhythm, in most of the blocks."""
        runs = {axis: [_runs(block.channels, axis) for block in blocks] for axis in (-2, -1)}

        def up_to(longest: int) -> "Repeats":
            votes = {axis: sum(_has_rhythm(each, longest) for each in runs[axis]) for axis in runs}
            return cls(tuple(axis for axis in runs if 2 * votes[axis] > len(blocks)), longest)

        if (short := up_to(_LONGEST)).axes:
            return short
        long = up_to(_LONGEST_IN_PHOTOGRAPHS)
        if long.axes and _is_photograph(Sample.of([long.forward(block) for block in blocks])):
            return long
        return None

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


def _runs(channels: Floats, axis: int) -> NDArray[np.intp] | None:
    """How many runs of equal lines there are of each length. None if hardly any line repeats."""
    for stride in (channels.shape[-3 - axis] // 12 + 1, 1):  # a glance settles most images
        if (new := _new_lines(channels, axis, stride)).mean() > 0.9:
            return None
    lengths = np.diff(np.flatnonzero(new), append=len(new))
    return np.bincount(lengths, minlength=_LONGEST_IN_PHOTOGRAPHS + 1)


def _has_rhythm(runs: NDArray[np.intp] | None, longest: int) -> bool:
    if runs is None:
        return False
    # A fractional enlargement mixes two neighbouring lengths. Blank margins are left aside, and
    # so are the two runs that the block's edges cut.
    regular = max(runs[short] + runs[short + 1] for short in range(1, longest))
    repeated = runs[2 : longest + 1].sum()
    is_regular = regular >= min(0.95 * runs.sum(), runs.sum() - 2)
    return bool(is_regular and repeated > max(0.15 * regular, _FEWEST_LINES))


def _is_photograph(sample: Sample) -> bool:
    """Whether it has many tones, unlike a sprite, and like neighbours, unlike a heat map."""
    plane = sample.planes[0]
    tones = np.count_nonzero(np.diff(np.sort(plane, axis=None)) > 0)
    return bool(tones > _MANY_TONES and np.nanvar(np.diff(plane)) < np.nanvar(plane))
