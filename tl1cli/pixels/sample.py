"""A part of an image or a stack, of bounded size, on which every automatic choice is made."""

import math
from collections.abc import Sequence
from dataclasses import field
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tl1cli.core import lattices, local_spectra
from tl1cli.core.penalties import Floats
from tl1cli.core.sampling import spread_out, stride_for
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Block
from tl1cli.pixels.clipping import Clipping
from tl1cli.pixels.colour import to_luma_chroma
from tl1cli.pixels.regions import everything

_NOISE_PIXELS = 400_000
_ROWS = 32
_SQUARES_PER_PICK = 32  # this bounds the cost of their spectra
_ROWS_PER_PROBE = 8
_MOST_HIDDEN = 0.75  # of a square


@frozen
class Sample:
    """The whole of a small image, or windows spread over a large one. Hidden pixels are NaN."""

    channels: Floats
    """(C, N, h, w), as stored. Of a volume, (C, pages, N, h, w): boxes in place of windows.
    A series of volumes has one axis more."""
    offset: float = 0.0
    """What to add to a value for its distance from zero."""
    origins: tuple[tuple[int, ...], ...] = ()
    """Where each window starts in the image, as (t, z, y, x)."""
    guide: Floats | None = None
    """As a block's, in the shape of the channels."""
    level_maps: dict[Any, Floats] = field(default_factory=dict, init=False, compare=False)
    """The maps of the noise that have been read from it, by their readers. They are costly."""

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> "Sample":
        """From blocks in the same units. Any that a stage has shrunk far more are left out."""
        usual = np.max([block.shape for block in blocks], axis=0)
        blocks = [block for block in blocks if (2 * np.array(block.shape) > usual).all()] or blocks
        common = everything(np.min([block.shape for block in blocks], axis=0))

        def stacked(arrays: Sequence[Floats]) -> Floats:
            return np.stack([each[:, *common] for each in arrays], -3, dtype=np.float32)

        channels = stacked([block.channels for block in blocks])
        guides = [block.guide for block in blocks if block.guide is not None]
        origins = tuple(block.origin for block in blocks)
        return cls(channels, blocks[0].offset, origins, stacked(guides) if guides else None)

    @property
    def pages(self) -> "Sample":
        """Of a volume's boxes, enough pages to measure the noise on, each as a window."""
        # A sample that cached itself would live on until the next garbage collection.
        return self if self.channels.ndim == 4 else self._some_pages

    @cached_property
    def _some_pages(self) -> "Sample":
        count, depth, *slices, boxes, height, width = self.channels.shape
        middle = [length // 2 for length in slices]  # of each volume in a series, one will do
        stride = min(math.ceil(depth * boxes * height * width / _NOISE_PIXELS), depth)

        def windows(array: Floats) -> Floats:
            return array[:, stride // 2 :: stride, *middle].reshape(count, -1, height, width)

        picked = range(stride // 2, depth, stride)
        origins = tuple((t, z + page, *rest) for page in picked for t, z, *rest in self.origins)
        guide = None if self.guide is None else windows(self.guide)
        return Sample(windows(self.channels), self.offset, origins, guide)

    def of_windows(self, indices: NDArray[np.intp]) -> "Sample":
        """With only these of its windows or boxes, and no guide."""
        origins = tuple(self.origins[index] for index in indices)
        return Sample(self.channels.take(indices, axis=-3), self.offset, origins)

    @property
    def boxes(self) -> Floats:
        """The channels of each window or box, along the first axis."""
        return np.moveaxis(self.channels, -3, 0)

    @cached_property
    def planes(self) -> Floats:
        """(C, N, h, w), with RGB as luma and chroma."""
        return to_luma_chroma(self.channels)

    @cached_property
    def spectral_peaks(self) -> Floats:
        """For a few squares of all channels, the height of the sharpest spectral peak."""
        squares = _some_squares(reduce(np.add, self.channels), local_spectra.SIDE)
        return lattices.peak_heights(squares)

    @cached_property
    def extremes(self) -> tuple[float, float]:
        return (
            float(np.fmin.reduce(self.channels, axis=None)),
            float(np.fmax.reduce(self.channels, axis=None)),
        )

    @property
    def spread(self) -> float:
        """From the lowest value to the highest; 0 if nothing is visible."""
        low, high = self.extremes
        return high - low if high > low else 0.0

    @cached_property
    def quantum(self) -> float:
        """The smallest step between the values of a few rows: one grey level, if rounded."""
        rows = self.channels[..., :: stride_for(self.channels.shape[-2], _ROWS), :]
        steps = np.diff(np.sort(rows.reshape(len(rows), -1)))
        return float(steps.min(initial=self.spread, where=steps > 0))

    @cached_property
    def clipped(self) -> Floats:
        """(N, h, w): the share of each pixel's channels that are clipped."""
        clipping = Clipping.of(self.channels)
        if not clipping.is_found:
            return np.zeros(self.channels.shape[1:], np.float32)
        is_clipped = clipping.marks(self.channels)
        share: Floats = reduce(np.add, is_clipped.view(np.uint8)) * np.float32(1 / len(is_clipped))
        return share


Seen = Block | Sample
"""Stored channels (C, ..., h, w), with their offset and any guide."""


def _some_squares(windows: Floats, side: int) -> Floats:
    """Squares from (N, h, w) windows, without gaps: some evenly spread, and the busiest few."""
    if min(windows.shape[1:]) < side:
        margins = [(max(side - length, 0) + 1) // 2 for length in windows.shape[1:]]
        windows = np.pad(windows, [(0, 0), *((margin, margin) for margin in margins)], "mean")
    half = side // 2
    grid = sliding_window_view(windows, (side, side), axis=(1, 2))[:, ::half, ::half]

    # A small crystal in a large field is likely to lie in one of the busiest squares.
    _, rows, columns, _, _ = grid.shape
    probes = windows[:, : (rows + 1) * half : _ROWS_PER_PROBE, : (columns + 1) * half]
    probes = probes.reshape(len(windows), rows + 1, -1, columns + 1, half)
    quarters = np.abs(np.diff(probes)).sum(axis=2).sum(axis=-1)
    halves = quarters[:, :-1] + quarters[:, 1:]
    activity = np.fmax(halves[..., :-1] + halves[..., 1:], 0).ravel()  # 0 if it has a gap

    count = max(windows.size // (_SQUARES_PER_PICK * side * side), 1)
    picks = {*np.argsort(activity)[-count:], *spread_out(len(activity), 2 * count + 1)}
    squares = grid[np.unravel_index(sorted(picks), grid.shape[:3])]
    if not np.isnan(squares).any():
        return squares
    squares = squares[np.isnan(squares).mean(axis=(1, 2)) < _MOST_HIDDEN]
    means = np.nanmean(squares, axis=(1, 2), keepdims=True)
    return np.asarray(np.where(np.isnan(squares), means, squares))
