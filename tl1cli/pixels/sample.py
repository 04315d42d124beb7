"""A part of an image or a stack, of bounded size, on which every automatic choice is made.

A sample is made of N windows of h x w pixels, which engine/sampler.py spreads over the image. In a
volume each window is a box of several pages (2-D slices). The statistics that many choices need are
cached here.

A window arrives as a `Block`, whose floats are on the [0, 1] scale less a typical value. A pixel is
*hidden* if it is masked or missing.
"""

import math
from collections.abc import Sequence
from dataclasses import field
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tl1cli.core import lattices, local_spectra
from tl1cli.core.arrays import Floats
from tl1cli.core.sampling import spread_out, stride_for
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Block
from tl1cli.pixels.clipping import Clipping
from tl1cli.pixels.colour import to_luma_chroma
from tl1cli.pixels.regions import Region, everything

# These bound the cost of a statistic, and are set by judgement.
_NOISE_PIXELS = 400_000  # about how many of a volume's pixels its noise is measured on
_MAX_QUANTUM_ROWS = 32  # the rows of each window in which the step between grey levels is sought
_SQUARES_PER_BUSY_PICK = 32  # one busy square is picked for each area of this many squares
_VARIATION_ROW_STEP = 8  # one row in this many is read to tell how busy a square is

# A square with this share of hidden pixels is not searched for spectral peaks. Set by judgement.
_MAX_HIDDEN_SHARE = 0.75


@frozen
class Sample:
    """The whole of a small image, or windows spread over a large one. Hidden pixels are NaN."""

    channels: Floats
    """(C, N, h, w), in the units of a block, with RGB still as RGB. For a volume it is
    (C, pages, N, h, w), and for a series of volumes (C, T, Z, N, h, w)."""
    offset: float = 0.0
    """The number to add to a value, to get its distance from the real zero."""
    origins: tuple[tuple[int, ...], ...] = ()
    """Where each window starts in the image, as (t, z, y, x)."""
    guide: Floats | None = None
    """A map of sigma or a second exposure, if the user gave one, in the shape of the channels."""
    level_maps: dict[Any, Floats] = field(default_factory=dict, init=False, compare=False)
    """A cache of the maps of the noise level that were measured on the sample, which are costly.
    The key is the object that measured the map."""

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> "Sample":
        """The sample that has these blocks for its windows, in float32. They must share units.

        Blocks that are far smaller than the others are left out. The rest are cropped to the shape
        that they have in common, from their first corner.
        """
        blocks = _without_shrunken(blocks)
        common = everything(np.min([block.shape for block in blocks], axis=0))
        channels = _stacked_windows([block.channels for block in blocks], common)
        guides = [block.guide for block in blocks if block.guide is not None]
        guide = _stacked_windows(guides, common) if guides else None
        origins = tuple(block.origin for block in blocks)
        return cls(channels, blocks[0].offset, origins, guide)

    @property
    def pages(self) -> "Sample":
        """The sample as (C, N, h, w) windows: itself, or for a volume some pages of its boxes."""
        is_2d = self.channels.ndim == 4
        # Only the other case is cached: a sample that held itself would be a reference cycle.
        return self if is_2d else self._some_pages

    @cached_property
    def _some_pages(self) -> "Sample":
        """Evenly spaced pages of each box as windows, enough of them to measure the noise on."""
        channel_count, depth, *inner_axes, box_count, height, width = self.channels.shape
        # Only a series of volumes has an inner axis, Z. The middle slice of each volume will do.
        middle_slice = [length // 2 for length in inner_axes]
        pixel_count = depth * box_count * height * width
        stride = min(math.ceil(pixel_count / _NOISE_PIXELS), depth)
        first_page = stride // 2

        def as_windows(array: Floats) -> Floats:
            picked = array[:, first_page::stride, *middle_slice]  # (C, pages, N, h, w)
            return picked.reshape(channel_count, -1, height, width)

        # In the order of the reshape above: page by page, and within a page box by box.
        origins = tuple(
            (t, z + page, *corner)
            for page in range(first_page, depth, stride)
            for t, z, *corner in self.origins
        )
        guide = None if self.guide is None else as_windows(self.guide)
        return Sample(as_windows(self.channels), self.offset, origins, guide)

    def of_windows(self, indices: NDArray[np.intp]) -> "Sample":
        """A sample of only these windows or boxes, without the guide."""
        origins = tuple(self.origins[index] for index in indices)
        return Sample(self.channels.take(indices, axis=-3), self.offset, origins)

    @property
    def boxes(self) -> Floats:
        """(N, C, ..., h, w): a view of the channels that can be iterated window by window."""
        return np.moveaxis(self.channels, -3, 0)

    @cached_property
    def planes(self) -> Floats:
        """The channels in the same shape, with RGB turned into luma and chroma."""
        return to_luma_chroma(self.channels)

    @cached_property
    def spectral_peaks(self) -> Floats:
        """For each of a few squares of a 2-D sample, how far its sharpest spectral peak stands out.

        That is a ratio of the peak's power to that of the frequencies around it. A peak may be a
        point or a ring. A high one shows a periodic pattern, such as a crystal lattice, which some
        stages treat specially. The channels are summed first.
        """
        squares = _pick_squares(reduce(np.add, self.channels), local_spectra.SIDE)
        return lattices.peak_heights(squares)  # (count,), from (count, 64, 64)

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The lowest and the highest value of all channels. Both are NaN if nothing is visible."""
        lowest = float(np.fmin.reduce(self.channels, axis=None))
        highest = float(np.fmax.reduce(self.channels, axis=None))
        return lowest, highest

    @property
    def spread(self) -> float:
        """The highest value less the lowest; 0 if nothing is visible."""
        lowest, highest = self.extremes
        return highest - lowest if highest > lowest else 0.0

    @cached_property
    def quantum(self) -> float:
        """The smallest gap between two different values of a channel, in a few of its rows.

        For data that were rounded, this is one grey level. If those rows show no gap, the result is
        the sample's spread. The noise estimator uses it to tell rounding from noise.
        """
        row_step = stride_for(self.channels.shape[-2], _MAX_QUANTUM_ROWS)
        rows = self.channels[..., ::row_step, :]
        values_by_channel = rows.reshape(len(rows), -1)
        gaps = np.diff(np.sort(values_by_channel))
        return float(gaps.min(initial=self.spread, where=gaps > 0))

    @cached_property
    def clipped(self) -> Floats:
        """The share of each pixel's channels that are clipped, 0 to 1, in the shape of a channel.

        A value is clipped if it is the sample's lowest or highest, and values pile up there.
        Clipping removes noise, so noise measurements and the tuner must allow for such pixels.
        """
        clipping = Clipping.of(self.channels)
        if not clipping.is_found:
            return np.zeros(self.channels.shape[1:], np.float32)
        is_clipped = clipping.marks(self.channels)
        clipped_channels: NDArray[np.uint8] = reduce(np.add, is_clipped.view(np.uint8))
        return clipped_channels * np.float32(1 / len(self.channels))


BlockOrSample = Block | Sample
"""A block or a sample. Both have `channels` of shape (C, ..., h, w), an `offset` and a `guide`."""


def _without_shrunken(blocks: Sequence[Block]) -> Sequence[Block]:
    """The blocks that are over half as long as the longest on every axis; all, if none is.

    A stage that drops repeated rows and columns can shrink one block far more than the others,
    which would then all be cropped to its size.
    """
    longest = np.max([block.shape for block in blocks], axis=0)
    large = [block for block in blocks if (2 * np.array(block.shape) > longest).all()]
    return large if large else blocks


def _stacked_windows(arrays: Sequence[Floats], crop: Region) -> Floats:
    """(C, ..., N, h, w) in float32, from the same crop of each of N (C, ..., Y, X) arrays."""
    return np.stack([array[:, *crop] for array in arrays], axis=-3, dtype=np.float32)


def _pick_squares(windows: Floats, side: int) -> Floats:
    """(count, side, side) squares without NaN, from (N, h, w) windows.

    The candidates overlap by half their side. About a third of the picks are the busiest, which
    vary most along their rows, since a small crystal in a large field is likely to lie in one of
    those. The rest are evenly spread. Picks that are mostly hidden are dropped.
    """
    windows = _padded_to(windows, side)
    hop = side // 2
    # (N, rows, columns, side, side)
    candidates = sliding_window_view(windows, (side, side), axis=(1, 2))[:, ::hop, ::hop]
    grid_shape = candidates.shape[:3]
    variation = _horizontal_variation(windows, grid_shape, hop).ravel()

    busy_count = max(windows.size // (_SQUARES_PER_BUSY_PICK * side * side), 1)
    busiest = np.argsort(variation)[-busy_count:]
    evenly_spread = spread_out(len(variation), 2 * busy_count + 1)  # up to that many indices
    picks = sorted({*busiest, *evenly_spread})
    return _without_gaps(candidates[np.unravel_index(picks, grid_shape)])


def _padded_to(windows: Floats, side: int) -> Floats:
    """(N, h, w) windows, padded equally on both sides so that h and w are at least `side`.

    Each row and each column is continued by its own mean.
    """
    if min(windows.shape[1:]) >= side:
        return windows
    shortfalls = [max(side - length, 0) for length in windows.shape[1:]]
    above, left = (math.ceil(shortfall / 2) for shortfall in shortfalls)
    return np.pad(windows, [(0, 0), (above, above), (left, left)], mode="mean")


def _horizontal_variation(windows: Floats, grid_shape: tuple[int, ...], hop: int) -> Floats:
    """(N, rows, columns): for each square of a grid, the total variation along a few of its rows.

    The squares have a side of 2 * hop, and start every `hop` pixels. So each is made of four
    quarters that it shares with its neighbours, and |difference of adjacent pixels| is summed once
    within each quarter. A square gets 0 if those rows have a hidden pixel. `hop` must be a multiple
    of `_VARIATION_ROW_STEP`.
    """
    window_count, rows, columns = grid_shape
    quarter_rows = rows + 1
    quarter_columns = columns + 1
    lines = windows[:, : quarter_rows * hop : _VARIATION_ROW_STEP, : quarter_columns * hop]
    # (N, quarter row, line in the quarter, quarter column, pixel in the line)
    lines_by_quarter = lines.reshape(window_count, quarter_rows, -1, quarter_columns, hop)
    quarters = np.abs(np.diff(lines_by_quarter)).sum(axis=2).sum(axis=-1)
    halves = quarters[:, :-1] + quarters[:, 1:]  # each quarter and the one below it
    squares = halves[..., :-1] + halves[..., 1:]  # each half and the one to its right
    return np.asarray(np.fmax(squares, 0))  # fmax turns NaN into 0


def _without_gaps(squares: Floats) -> Floats:
    """The (count, side, side) squares that are not mostly NaN, with NaN set to each one's mean."""
    if not np.isnan(squares).any():
        return squares
    hidden_shares = np.isnan(squares).mean(axis=(1, 2))
    usable = squares[hidden_shares < _MAX_HIDDEN_SHARE]
    means = np.nanmean(usable, axis=(1, 2), keepdims=True)
    return np.asarray(np.where(np.isnan(usable), means, usable))
