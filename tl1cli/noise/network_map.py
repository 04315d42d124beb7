"""A map of how the noise level varies with place, which the network reads from any tile.

The map stores no pixels. It keeps what the noise network (network.py) saw in the image's sample, a
set of windows spread over it, and runs the network again on whichever tile is being denoised. So
all tiles are judged by the same standard, and the map is small enough for a parameter file.

The network gives a level, the noise's standard deviation, for each cell of 8x8 pixels in the first
plane (luma or grey). The cells come in blocks of 2x2. A cell is live if it can show noise: it is
not constant, and at most half of it is NaN. Adding its `offset` to a tile or a sample puts its
values on the scale that all of them share.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.frozen import frozen
from tl1cli.noise.cell_grid import CELL, block_pixels
from tl1cli.noise.cell_statistics import clip_outliers, measure_cells
from tl1cli.noise.features import FeatureScales, predict_noise
from tl1cli.pixels.colour import to_luma_chroma
from tl1cli.pixels.sample import BlockOrSample, Sample

# All of these are set by judgement.
MIN_FACTOR = 0.1  # on the noise level, so that no pixel's weight is extreme
_MAX_FACTOR = 8  # likewise
_BLUR_WIDTH = 5  # pixels: the standard deviation of a Gaussian that hides the cells' outlines
_BLUR_REACH = 4  # blur widths, beyond which a cell has no weight
# Every cell has this weight, and a live one 1 more. So the others take their neighbours' level.
_BASE_WEIGHT = 0.01
_CLIPPING_TOLERANCE = 1e-3  # of the image's typical fine detail
_STRIP_LENGTH = 128  # pixels that are interpolated at once; only the speed depends on it


@frozen(eq=False)
class NetworkMap:
    """A `LevelMap`: called with pixels, it returns the factor on the noise level at each."""

    low: float
    """The lowest value of the sample's first plane, with its offset added."""
    high: float
    """The highest such value."""
    norms: FeatureScales
    """The sample's typical values, to which the network's features are relative. Its `level` is
    the typical size of fine detail, as a share of the range `high` - `low`."""
    summaries: tuple[Floats, ...]
    """What each layer of the network pooled over the sample."""
    unit: float
    """The noise level that gets the factor 1. Like the network's levels, it has no units: it is a
    multiple of the typical size of fine detail."""
    least: float
    """The lowest factor that the map may give."""

    def __call__(self, seen: BlockOrSample, page_levels: Floats) -> Floats:
        """The (..., h, w) factors for the (C, ..., h, w) channels of a tile or a sample.

        Each page is read by itself, so `page_levels` play no part. A sample keeps its factors,
        since they are costly and are asked for several times.
        """
        if not isinstance(seen, Sample):
            return self._factors(seen)
        if self not in seen.level_maps:
            seen.level_maps[self] = self._factors(seen)
        return seen.level_maps[self]

    def _factors(self, seen: BlockOrSample) -> Floats:
        """Each pixel's noise level over `unit`, within bounds. Pages smaller than a cell get 1."""
        channels = seen.channels
        if min(channels.shape[-2:]) < CELL:
            return np.ones(channels.shape[1:], np.float32)

        # Luma is the sum of the C channels over sqrt(C), so its offset is sqrt(C) times theirs.
        luma_offset = seen.offset * math.sqrt(len(channels))
        # The network is told which pixels lie at `low` or `high`, since those may be clipped. Under
        # another offset than the sample's, rounding moves them a little, so both limits move in.
        # `norms.level` is a share of the range, so the tolerance is in the pixels' own units.
        tolerance = _CLIPPING_TOLERANCE * self.norms.level * (self.high - self.low)
        low = self.low - luma_offset + tolerance
        high = self.high - luma_offset - tolerance

        factors = np.empty(channels.shape[1:], np.float32)
        for page in np.ndindex(channels.shape[1:-2]):
            # (C, 1, h, w): the network reads a set of windows, and this page is the only one.
            as_window = channels[:, *page, None].astype(np.float32, copy=False)
            log_factors = self._log_factors(to_luma_chroma(as_window), low, high)
            np.exp(log_factors, out=factors[page])
        return factors.clip(self.least, _MAX_FACTOR, out=factors)

    def _log_factors(self, planes: Floats, low: float, high: float) -> Floats:
        """log(level / `unit`) at each of the (h, w) pixels of one page's (C, 1, h, w) planes.

        It is a mean of the cells' values, weighted by a Gaussian of their distance from the pixel.
        Cells that are not live count for little. `low` and `high` lie just inside the sample's
        extremes, and are in the units of `planes`, which have no offset added.
        """
        span = high - low
        # A tile may hold values far beyond the sample's, so they are clipped one span outside it.
        cells = measure_cells(clip_outliers(planes, low - span, high + span), low, high)
        prediction = predict_noise(cells, self.norms, self.summaries)
        # `log_levels` is (images, windows, block rows, block columns, 4), here with one image of
        # one window. `live` lacks the first axis. The levels are on the same scale as `unit`.
        cell_values = _as_cell_grid(prediction.log_levels[0, 0]) - math.log(self.unit)
        cell_weights = _as_cell_grid(cells.live[0] + np.float32(_BASE_WEIGHT))

        height, width = planes.shape[-2:]
        log_factors = _gaussian_sums(cell_weights * cell_values, height, width)
        log_factors /= _gaussian_sums(cell_weights, height, width)
        return log_factors


def _as_cell_grid(by_block: Floats) -> Floats:
    """Lays out (rows, columns, 4) values by block as (2 * rows, 2 * columns) values by cell."""
    rows, columns, _ = by_block.shape
    # The swap gives (block row, cell row in the block, block column, cell column in the block).
    return by_block.reshape(rows, columns, 2, 2).swapaxes(1, 2).reshape(2 * rows, 2 * columns)


def _gaussian_sums(cell_grid: Floats, height: int, width: int) -> Floats:
    """At each pixel of a page, the sum of the cells' values times a Gaussian of their distance.

    The Gaussian is separable, so the sum is taken across and then down. It is not normalised.
    """
    summed_across = np.empty((len(cell_grid), width), np.float32)
    for strip in _strips(width):
        summed_across[:, strip.pixels] = cell_grid[:, strip.cells] @ strip.weights.T
    page = np.empty((height, width), np.float32)
    for strip in _strips(height):
        np.matmul(strip.weights, summed_across[strip.cells], out=page[strip.pixels])
    return page


class _Strip(NamedTuple):
    """A run of pixels along one axis, and the cells that are near enough to count for them."""

    pixels: slice
    cells: slice
    weights: Floats
    """(pixels, cells)."""


@lru_cache(16)
def _strips(length: int) -> list[_Strip]:
    """The Gaussian weights from the cells to the pixels along an axis of this length, in strips.

    A weight is exp(-d^2 / 2), where d is the distance from the cell's centre in blur widths. One
    matrix for the whole axis would be nearly all zeros.
    """
    # (cells,), in pixels. `block_pixels` lists the indices of each cell's 8 pixels in turn.
    centres = block_pixels(length).reshape(-1, CELL).mean(axis=1, dtype=np.float32)
    strips = []
    for start in range(0, length, _STRIP_LENGTH):
        stop = min(start + _STRIP_LENGTH, length)
        positions = np.arange(start, stop, dtype=np.float32)
        distances = np.abs(positions[:, None] - centres) / _BLUR_WIDTH
        is_in_reach = distances < _BLUR_REACH
        reached = np.flatnonzero(is_in_reach.any(axis=0))
        cells = slice(reached[0], reached[-1] + 1)
        bounded = distances[:, cells].clip(max=_BLUR_REACH)  # so that `exp` does not underflow
        weights = np.exp(-np.square(bounded) / 2) * is_in_reach[:, cells]
        strips.append(_Strip(slice(start, stop), cells, weights))
    return strips
