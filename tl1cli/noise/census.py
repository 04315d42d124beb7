"""Finds the regions of an image that its plan does not describe, cheaply enough for every tile.

A plan rests on a sample, and on what most of that shows. Three kinds of region escape it: a quiet
subject in loud surroundings, loud noise that the sample missed, and a picture on a plain ground.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tl1cli.core.blur import box_sums
from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.noise.features import CELL
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Footprint, Mask
from tl1cli.pixels.sample import Sample

# Ratios of variances. Each is beyond what real images reach within one kind of noise.
_DESCRIBED = 1 / 6  # of the grain that the model expects
_QUIET = 1 / 9  # of the least grain that it describes
_LOUD = 6  # times the most grain in the sample
_STRUCTURED = 2  # a cell's variance over its grain; white noise alone gives 1
_PLAIN = 1.45  # between the calm and the busy cells of a ground that shows only noise
_BUSY = 1.3  # times the latter
_SUBJECT = 0.1  # the least share of structured cells in a quiet region; a mere ground loses nothing
_ALIKE = 3  # times the median grain of a quiet region
_TEXTURED = 3  # times the limit of quiet grain, for the cells that join a quiet region
_HOLE = 3  # cells, the radius of the widest hole in it that is filled
_GAP = (2.5, 7)  # times the grain of the calm cells
_IN_GAP = 0.1  # cells there, for each one above it
_EDGES = 0.6  # a share of the loud cells. Of a drawing's, 0.75 and more are structured.
# Quantiles of the sample's cells.
_LEAST = 0.05
_CALM = 0.25
_GROUND = 0.85
_MOST = 0.98
# A region must be solid enough to be measured by itself.
_FEWEST_QUIET_CELLS = 16
_SOLID_REACH = 4  # cells each way, of which
_SOLID = 0.7  # this share must belong to it
_SPARSE = 0.15  # below this share, cells stand out by chance


class Census(NamedTuple):
    """Variances within each 8x8 cell of the first plane, from two of its rows; NaN if hidden."""

    grain: Floats
    """Of the finest detail, which is mostly noise."""
    variance: Floats
    """Of all detail."""

    @classmethod
    def of(cls, channels: Floats, unit: float, row: int = CELL // 2 - 1) -> "Census":
        """Of (C, ..., h, w) channels, over the square of `unit`. It reads `row` and the next."""
        upper = _row_of_cells(channels, row)
        lower = _row_of_cells(channels, row + 1)
        scale = np.float32(1 / (2 * unit * math.sqrt(len(channels))))
        sums = (upper + lower - 2 * upper[..., :1]) * scale
        steps = (upper - lower) * scale
        diagonal = steps[..., ::2] - steps[..., 1::2]  # Haar's finest coefficients
        variance = _means(sums * sums + steps * steps) - np.square(_means(sums))
        return cls(_means(diagonal * diagonal), variance)

    @property
    def is_structured(self) -> Mask:
        """Where there is more than white noise."""
        return self.variance > _STRUCTURED * self.grain

    def averaged(self) -> "Census":
        """Over each cell and its eight neighbours."""
        return Census(_around(self.grain, 1), _around(self.variance, 1))


class Region(NamedTuple):
    """Masks of cells."""

    core: Mask
    """Those that surely belong to it, on which it is measured."""
    extent: Mask
    """All that it touches."""


@frozen
class Limits:
    """The bounds of what a plan describes, as variances over the square of `unit`."""

    unit: float
    quiet: float
    """A grain below this."""
    loud: float = math.inf
    """A grain above this, in cells that hold little else."""
    busy: float = math.inf
    """A variance above this, if the sample was plain ground."""

    @classmethod
    def of(cls, sample: Sample, noise: NoiseModel, *, is_whole: bool) -> "Limits | None":
        """None if no tile can hold such a region. `is_whole` says that the sample is the image."""
        unit = noise.sigma or sample.quantum
        is_clean_throughout = is_whole and not noise.sigma
        if is_clean_throughout or not unit or min(sample.channels.shape[-2:]) < CELL:
            return None
        census = Census.of(sample.channels, unit).averaged()
        grain, variance = (each[~np.isnan(each)] for each in census)
        if not len(grain):
            return None

        # Where the level follows the brightness, a dark field is far quieter than its objects,
        # and the plan knows that.
        may_be_quiet = noise.sigma and not noise.vst
        quiet = _quiet_limit(grain, noise) if may_be_quiet else 0
        loud = _LOUD * max(_quantile(grain, _MOST), 1)
        # Across a gap, the plan is a compromise that suits neither side.
        if not noise.vst and (gap := _gap_above_ground(grain)):
            quiet = loud = gap
        if is_whole:
            has_regions = grain.max() > loud or ((grain > 0) & (grain < quiet)).any()
            return cls(unit, quiet, loud) if has_regions else None
        rounding = (sample.quantum / unit) ** 2
        return cls(unit, quiet, loud, _busy_limit(variance, rounding) if noise.sigma else math.inf)

    @property
    def footprint(self) -> Footprint:
        """A picture that reaches only a little way into a tile must still be seen as solid."""
        halo = 2 * _SOLID_REACH * CELL if self.busy < math.inf else 0
        return Footprint(halo=(0, halo, halo))

    def regions(self, channels: Floats) -> Iterator[Region]:
        """Those of a tile: at most one that is louder or busier than the plan, and one quieter."""
        if min(channels.shape[-2:]) < CELL:
            return
        own = Census.of(channels, self.unit)
        census = own.averaged()
        if louder := self._louder_region(census):
            yield louder

        # Blank cells, as of a label or a clipped sky, hold no noise to measure.
        is_quiet = (census.grain < self.quiet) & (_around(own.grain == 0, 1) == 0)
        least = max(_SUBJECT * np.count_nonzero(is_quiet), _FEWEST_QUIET_CELLS)
        has_subject = np.count_nonzero(is_quiet & census.is_structured) >= least
        if has_subject and not self._is_drawing(census):
            yield self._quiet_region(is_quiet, channels)

    def _is_drawing(self, census: Census) -> bool:
        """Whether the loud cells are edges, beside which the flat parts only seem quiet."""
        is_loud = census.grain > self.quiet
        edges = np.count_nonzero(is_loud & census.is_structured)
        return bool(edges > _EDGES * np.count_nonzero(is_loud))

    def _louder_region(self, census: Census) -> Region | None:
        """Loud noise, or a picture on a plain ground, if there is a solid piece of either."""
        is_loud = census.grain > self.loud
        is_busy = census.variance > self.busy
        if not _is_solid(is_busy | (is_loud & ~census.is_structured)):
            return None
        marked = is_busy | is_loud
        marked &= _around(marked, _SOLID_REACH) > _SPARSE
        # Between a picture's edges lies faint texture, which the ground's plan would flatten.
        among_edges = _around(is_busy, _SOLID_REACH) > _SPARSE
        return Region(core=_around(marked, 1) == 1, extent=marked | among_edges)

    def _quiet_region(self, seeds: Mask, channels: Floats) -> Region:
        """Grown from its plainly quiet cells.

        A loud neighbour raises the average, so the rim is found by each cell's own grain, from
        all of its rows.
        """
        from scipy import ndimage  # slow to import

        pairs = np.stack([Census.of(channels, self.unit, row).grain for row in range(0, CELL, 2)])
        grain = np.ma.masked_invalid(pairs).mean(axis=0).filled(np.inf)
        is_alike = (grain > 0) & (grain < _ALIKE * _quantile(grain[seeds], 1 / 2))
        core = ndimage.binary_propagation(seeds & is_alike, mask=is_alike)
        touched = ndimage.binary_propagation(seeds, mask=grain < _TEXTURED * self.quiet)
        # The subject's own edges add grain, and leave narrow holes. A closing fills them.
        closed = _around(_around(touched, _HOLE + 1) > 0, _HOLE) == 1
        return Region(core, extent=closed)


def _quiet_limit(grain: Floats, noise: NoiseModel) -> float:
    """A share of the least grain among the cells that the model describes.

    Those have about the grain that it expects. Its map of levels is ignored, since that blurs a
    region's border, and one knee cannot serve levels so far apart.
    """
    grain = grain[grain > 0]
    if not (len(grain) and noise.finest):
        return 0
    # Compression removes grain, but not the coarser noise that the model describes.
    expected = min((noise.finest / noise.sigma) ** 2, _quantile(grain, _MOST))
    return _QUIET * _quantile(grain[grain > _DESCRIBED * expected], _LEAST)


def _busy_limit(variance: Floats, rounding: float) -> float:
    """Just above the cells' variances, if they are as even as mere noise's; or else infinity."""
    calm = max(_quantile(variance, _CALM), rounding)
    ground = max(_quantile(variance, _GROUND), rounding)
    return _BUSY * ground if ground <= _PLAIN * calm else math.inf


def _gap_above_ground(grain: Floats) -> float:
    """A grain that parts an even ground from much louder cells, with hardly any between; or 0."""
    calm = _quantile(grain, _CALM)
    above, far_above = (np.count_nonzero(grain > factor * calm) for factor in _GAP)
    return _GAP[1] * calm if above - far_above < _IN_GAP * far_above else 0


def _row_of_cells(channels: Floats, row: int) -> Floats:
    """(..., rows, columns, 8): that row of each whole cell, summed over the channels."""
    rows, columns = (length // CELL for length in channels.shape[-2:])
    lines = channels[..., row : rows * CELL : CELL, : columns * CELL].sum(axis=0, dtype=np.float32)
    return np.asarray(lines.reshape(*lines.shape[:-1], columns, CELL))


def _means(values: Floats) -> Floats:
    """Along the last axis, which is so short that a product is far quicker than `mean`."""
    count = values.shape[-1]
    means = values.reshape(-1, count) @ np.full(count, 1 / count, np.float32)
    return np.asarray(means.reshape(values.shape[:-1]))


def _around(cells: Floats | Mask, reach: int) -> Floats:
    """The mean over a square of this radius, as far as it lies on the page and is not hidden.

    It is NaN where most of the square is hidden.
    """
    values = cells.astype(np.float32)
    counts = box_sums(np.ones(cells.shape[-2:], np.float32), reach)
    is_hidden = np.isnan(values)
    if is_hidden.any():
        values[is_hidden] = 0
        hidden = box_sums(is_hidden.astype(np.float32), reach)
        counts = np.where(2 * hidden < counts, counts - hidden, np.float32(np.nan))
    return box_sums(values, reach) / counts


def _is_solid(marked: Mask) -> bool:
    area = (2 * _SOLID_REACH + 1) ** 2
    return bool(
        marked.any() and box_sums(marked.astype(np.float32), _SOLID_REACH).max() > _SOLID * area
    )


def _quantile(values: Floats, share: float) -> float:
    """NumPy's own imports numpy.ma, which slows a short run."""
    rank = int(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])
