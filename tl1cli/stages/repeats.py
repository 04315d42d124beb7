"""Undoes a nearest-neighbour enlargement, which repeats rows and columns.

Repeated pixels do not differ, so their noise would pass for flat squares of the picture. This stage
drops the repeats before the noise is measured and removed, and repeats the result in the same way.

A *line* is a row (axis -2) or a column (axis -1), and a *run* is a sequence of equal lines. An
enlargement by 3 gives runs of length 3, and one by 2.5 gives a mixture of lengths 2 and 3.

A *block* is a tile of the image: (C, ..., Y, X) `channels`, with NaN at hidden pixels. Its *core*
is the part whose result is wanted, and its `guide` is a map of sigma or a second exposure, if the
user gave one. A stage's `forward` runs before the solver. Its `inverse` runs after it, and gets
the block that `forward` got.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.sampling import stride_for
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.sample import Sample
from tl1cli.stages import Stage

_ROWS = -2
_COLUMNS = -1

# All are set by judgement, to tell an enlarged picture from a drawing that is made of squares.
_MAX_RUN = 4  # lines; longer runs are more likely drawn than enlarged
_MAX_RUN_IN_PHOTOGRAPHS = 7
_MAX_NEW_SHARE = 0.9  # of the lines; if more differ from the one before, nothing was enlarged
_MIN_REGULAR_SHARE = 0.95  # of the runs; the rest may be blank margins
_MIN_REPEATED_SHARE = 0.15  # runs of two lines or more, as a share of the regular runs
_MIN_REPEATED_RUNS = 16
_MIN_PHOTOGRAPH_TONES = 48  # a sprite has fewer grey levels

_CUT_RUNS = 2  # the first and the last, which a block's edges can shorten
_QUICK_PIXELS = 12  # of each line, that a first, quick comparison reads
_HALO = 24  # the lines that a tile reads around its core, counted once the repeats are dropped

_Histogram = NDArray[np.intp]
"""Entry k is the number of runs of length k."""


@frozen
class DropRepeatedLines(Stage):
    """Drops each row or column that equals the one before, and repeats its result."""

    axes: tuple[int, ...]
    """Those along which lines repeat: -2 for rows, and -1 for columns."""
    longest: int
    """The longest run that was allowed for, which sets the halo."""

    @property
    def footprint(self) -> Footprint:
        halo = _HALO * self.longest
        return Footprint(halo=(0, halo, halo))

    @classmethod
    def fit(cls, blocks: Sequence[Block]) -> "DropRepeatedLines | None":
        """The stage for these blocks of an image, or None if they show no such enlargement.

        Short runs are enough by themselves. Long ones count only if dropping the repeats leaves
        something like a photograph.
        """
        histograms = {
            axis: [_run_histogram(block.channels, axis) for block in blocks]
            for axis in (_ROWS, _COLUMNS)
        }
        if axes := _enlarged_axes(histograms, _MAX_RUN):
            return cls(axes, _MAX_RUN)
        if axes := _enlarged_axes(histograms, _MAX_RUN_IN_PHOTOGRAPHS):
            stage = cls(axes, _MAX_RUN_IN_PHOTOGRAPHS)
            if _is_photograph(Sample.of([stage.forward(block) for block in blocks])):
                return stage
        return None

    def forward(self, block: Block) -> Block:
        """The block with one line for each run, and with its core renumbered to match."""
        core = list(block.core)
        for axis, starts_run in self._run_starts_by_axis(block):
            # Entry i counts the runs that start before line i. The new core thus has the runs that
            # start within the old one.
            runs_before = np.append(0, np.cumsum(starts_run)).tolist()
            core[axis] = slice(runs_before[core[axis].start], runs_before[core[axis].stop])
        channels = self.reduced(block.channels, block)
        guide = None if block.guide is None else self.reduced(block.guide, block)
        return replace(block, channels=channels, core=tuple(core), guide=guide)

    def inverse(self, result: Floats, block: Block) -> Floats:
        """The result at the size of `block`: each of its lines is repeated over its run."""
        for axis, starts_run in self._run_starts_by_axis(block):
            run_of_line = np.cumsum(starts_run) - 1
            result = result.take(run_of_line, axis)
        return result

    def reduced(self, channels: Floats, block: Block) -> Floats:
        """An array in the shape of the block's channels, cut to one line for each of their runs.

        That line is the maximum over the run, ignoring NaN. So a pixel of it is hidden only if it
        is hidden in every line of the run.
        """
        for axis, starts_run in self._run_starts_by_axis(block):
            channels = np.fmax.reduceat(channels, np.flatnonzero(starts_run), axis)
        return channels

    def _run_starts_by_axis(self, block: Block) -> list[tuple[int, Mask]]:
        """Each enlarged axis, with the mask of the block's lines that start a run along it."""
        return [(axis, _run_starts(block.channels, axis)) for axis in self.axes]


def _run_starts(channels: Floats, axis: int, stride: int = 1) -> Mask:
    """A 1-D mask of the lines along `axis` that differ from the one before. The first one does.

    Every `stride`th pixel of a line is compared, in all channels and pages, where both are visible.
    """
    lines = np.moveaxis(channels, axis, 0)[..., ::stride]  # (line, C, ..., pixel)
    within_line = tuple(range(1, lines.ndim))
    current = lines[1:]
    previous = lines[:-1]
    changes = current - previous
    differs = (np.abs(changes) > 0).any(axis=within_line)  # NaN is no difference
    if np.isnan(changes).any():
        # Lines with no visible pixel in common are equal only if both are wholly hidden.
        share_no_pixel = np.isnan(changes).all(axis=within_line)
        are_both_hidden = np.isnan(np.fmax(current, previous)).all(axis=within_line)
        differs |= share_no_pixel & ~are_both_hidden
    return np.append(True, differs)


def _run_histogram(channels: Floats, axis: int) -> _Histogram | None:
    """The number of runs of each length along `axis`, or None if hardly any line repeats."""
    line_length = channels.shape[_COLUMNS if axis == _ROWS else _ROWS]
    # A few pixels of each line are enough to rule out most images. The second pass reads them all.
    for stride in (stride_for(line_length, _QUICK_PIXELS), 1):
        starts_run = _run_starts(channels, axis, stride)
        if starts_run.mean() > _MAX_NEW_SHARE:
            return None
    run_lengths = np.diff(np.flatnonzero(starts_run), append=len(starts_run))
    return np.bincount(run_lengths, minlength=_MAX_RUN_IN_PHOTOGRAPHS + 1)


def _enlarged_axes(histograms: dict[int, list[_Histogram | None]], max_run: int) -> tuple[int, ...]:
    """The axes that look enlarged in more than half of the blocks, given each block's histogram."""
    axes = []
    for axis, by_block in histograms.items():
        votes = sum(_looks_enlarged(runs, max_run) for runs in by_block if runs is not None)
        if 2 * votes > len(by_block):
            axes.append(axis)
    return tuple(axes)


def _looks_enlarged(runs: _Histogram, max_run: int) -> bool:
    """Whether these run lengths are those of an enlargement by a factor of up to `max_run`.

    `runs[k]` counts the runs of length k. Such a factor gives at most two lengths, k and k + 1.
    The runs that have the commonest such pair of lengths are *regular*. Nearly all runs must be
    regular, or all but the two that a block's edges cut. And enough must be longer than one line.
    """
    total = runs.sum()
    regular = max(runs[k] + runs[k + 1] for k in range(1, max_run))
    is_regular = regular >= min(_MIN_REGULAR_SHARE * total, total - _CUT_RUNS)
    repeated = runs[2 : max_run + 1].sum()
    has_repeats = repeated > max(_MIN_REPEATED_SHARE * regular, _MIN_REPEATED_RUNS)
    return bool(is_regular and has_repeats)


def _is_photograph(sample: Sample) -> bool:
    """Whether the brightness has many tones, unlike a sprite's, and is smooth, unlike a heat map's.

    A tone is a distinct value. Smooth means that neighbours in a row correlate by more than 1/2.
    """
    luma = sample.planes[0]  # (windows, h, w)
    steps_between_tones = np.count_nonzero(np.diff(np.sort(luma, axis=None)) > 0)
    if steps_between_tones <= _MIN_PHOTOGRAPH_TONES:
        return False
    # var(difference) = 2 (1 - r) var for neighbours with the correlation r, so this is r > 1/2.
    return bool(np.nanvar(np.diff(luma)) < np.nanvar(luma))
