"""Finds the regions of an image that its plan does not describe, cheaply enough for every tile.

The plan is a noise model and the denoiser's parameters for it. It is made from a sample, a set of
windows of the image, and is then applied tile by tile. It suits what most of the sample shows.
Three kinds of region escape it, and engine/regions.py gives each a plan of its own:

- a quiet region: a subject with far less noise than its surroundings, as a head in noisy air;
- a loud region: far more noise than the sample showed, as in one dim tile of a stitched slide;
- a busy region: a picture on a large ground that shows only noise, as on a scanner's bed.

They are found from two numbers for each cell of 8x8 pixels (cell_variances.py). The fine variance
is that of the finest detail, and stands for the noise. The total variance is that of the pixels.
A cell is structured if its total variance is over twice its fine variance. A ground is a plain
background, and a subject is anything that has structure. `quantum` is one grey level.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.blur import box_sums
from tl1cli.frozen import frozen
from tl1cli.noise.cell_grid import CELL
from tl1cli.noise.cell_variances import (
    CellVariances,
    dilated,
    eroded,
    fine_variance_of_all_rows,
    neighbourhood_mean,
)
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.sample import Sample

# All numbers here are set by judgement. Each ratio of variances lies beyond what real images reach
# within one kind of noise.

# Quantiles of the variances of the sample's cells. Unlike true extremes, they ignore outliers.
_LOWEST_QUANTILE = 0.05
_GROUND_QUANTILE = 0.25  # a cell of the ground, if there is one
_GROUND_TOP_QUANTILE = 0.85  # the top of a ground that fills the sample
_HIGHEST_QUANTILE = 0.98

# The limits.
_MIN_DESCRIBED_RATIO = 1 / 6  # of the expected fine variance: a cell with more has that noise
_QUIET_RATIO = 1 / 9  # of the lowest fine variance among those cells
_LOUD_RATIO = 6  # times the highest fine variance in the sample
_MAX_GROUND_RATIO = 1.45  # between the ground's two quantiles, if it shows only noise
_BUSY_RATIO = 1.3  # times the total variance at the top of such a ground
_GAP_START = 2.5  # times the ground's fine variance
_GAP_END = 7  # likewise
_MAX_GAP_SHARE = 0.1  # cells within that gap, for each one above it

# A quiet region.
_MIN_SUBJECT_CELLS = 16  # structured ones. A mere ground loses nothing by being smoothed too much.
_MIN_SUBJECT_SHARE = 0.1  # of the region's cells that must be structured
_MIN_DRAWING_SHARE = 0.6  # of the non-quiet cells that are structured; drawings have 0.75 and more
_MAX_CORE_RATIO = 3  # times the region's median fine variance, for a cell of its core
_MAX_EXTENT_RATIO = 3  # times the quiet limit, for a textured cell that joins the region
_MAX_HOLE_RADIUS = 3  # cells: wider holes in the region are not filled

# A loud or busy region must be solid enough to be measured by itself.
_SOLID_RADIUS = 4  # cells, of the square in which marked cells are counted
_MIN_SOLID_SHARE = 0.7  # of some such square
_MAX_CHANCE_SHARE = 0.15  # of that square: a marked cell among fewer is marked by chance


class CellRegion(NamedTuple):
    """A region of a tile, as two masks of (..., cell rows, cell columns)."""

    core: Mask
    """The cells that surely belong to it, on which its noise is measured."""
    extent: Mask
    """All the cells that it touches, to which its own plan is applied."""


@frozen
class RegionLimits:
    """The range of the cells' variances that a plan describes. Variances are in `unit`^2."""

    unit: float
    """The model's sigma, or one grey level if it found no noise."""
    quiet: float
    """A cell whose fine variance is below this is quiet. 0 if none is sought."""
    loud: float = math.inf
    """A cell whose fine variance is above this is loud."""
    busy: float = math.inf
    """A cell whose total variance is above this is busy. It is infinite unless the sample showed
    nothing but an even ground."""

    @classmethod
    def of(cls, sample: Sample, noise: NoiseModel, *, is_whole: bool) -> "RegionLimits | None":
        """The limits of a plan that was made on this sample, which has this noise.

        `is_whole` says that the sample is the whole image. The result is None if no tile can hold
        a region, so that none need be searched.
        """
        has_noise = noise.sigma != 0
        unit = noise.sigma if has_noise else sample.quantum
        is_clean_throughout = is_whole and not has_noise
        if is_clean_throughout or not unit or min(sample.channels.shape[-2:]) < CELL:
            return None
        variances = CellVariances.of(sample.channels, unit).smoothed()
        fine = variances.fine[~np.isnan(variances.fine)]
        if not len(fine):
            return None

        quiet, loud = _fine_variance_limits(fine, noise)
        if is_whole:
            # The sample missed no picture, so no region is busy. And it holds every cell, so it
            # shows whether any is loud or quiet.
            has_loud_cells = fine.max() > loud
            has_quiet_cells = ((fine > 0) & (fine < quiet)).any()
            return cls(unit, quiet, loud) if has_loud_cells or has_quiet_cells else None
        if not has_noise:
            return cls(unit, quiet, loud)
        total = variances.total[~np.isnan(variances.total)]
        busy = _busy_limit(total, min_variance=(sample.quantum / unit) ** 2)
        return cls(unit, quiet, loud, busy)

    @property
    def footprint(self) -> Footprint:
        """The pixels that the search needs around a tile, along (pages, rows, columns).

        A margin is needed only for busy regions: a picture that reaches only a little way into a
        tile must still fill the square that `_has_solid_piece` looks for.
        """
        seeks_pictures = self.busy < math.inf
        halo = 2 * _SOLID_RADIUS * CELL if seeks_pictures else 0
        return Footprint(halo=(0, halo, halo))

    def regions(self, channels: Floats) -> Iterator[CellRegion]:
        """The regions in a tile's (C, ..., h, w) channels that lie outside these limits.

        It yields at most two: first all the loud and busy cells, and then all the quiet ones. A
        region need not be connected.
        """
        if min(channels.shape[-2:]) < CELL:
            return
        unsmoothed = CellVariances.of(channels, self.unit)
        variances = unsmoothed.smoothed()
        loud_or_busy = self._loud_or_busy_region(variances)
        if loud_or_busy is not None:
            yield loud_or_busy

        # Blank cells, as of a label or a clipped sky, hold no noise to measure, and they pull
        # down the smoothed variance of their neighbours.
        is_near_blank = dilated(unsmoothed.fine == 0, 1)
        is_quiet = (variances.fine < self.quiet) & ~is_near_blank
        if _holds_a_subject(is_quiet, variances) and not self._is_drawing(variances):
            yield self._quiet_region(is_quiet, channels)

    def _loud_or_busy_region(self, variances: CellVariances) -> CellRegion | None:
        """The loud and the busy cells as one region, or None if they form no solid piece."""
        is_loud = variances.fine > self.loud
        is_busy = variances.total > self.busy
        # An edge raises the fine variance too, so only loud cells without structure prove noise.
        is_loud_noise = is_loud & ~variances.is_structured
        if not _has_solid_piece(is_busy | is_loud_noise):
            return None

        marked = is_busy | is_loud
        marked &= neighbourhood_mean(marked, _SOLID_RADIUS) > _MAX_CHANCE_SHARE
        # Between a picture's edges lies faint texture, which the ground's plan would flatten.
        is_among_busy = neighbourhood_mean(is_busy, _SOLID_RADIUS) > _MAX_CHANCE_SHARE
        return CellRegion(core=eroded(marked, 1), extent=marked | is_among_busy)

    def _is_drawing(self, variances: CellVariances) -> bool:
        """Whether the cells above the quiet limit are mostly edges, and not stronger noise.

        The flat parts of a drawing only seem quiet beside its edges, and need no other plan.
        """
        is_above = variances.fine > self.quiet
        edge_count = np.count_nonzero(is_above & variances.is_structured)
        return bool(edge_count > _MIN_DRAWING_SHARE * np.count_nonzero(is_above))

    def _quiet_region(self, seeds: Mask, channels: Floats) -> CellRegion:
        """The quiet region that grows from the `seeds`, which are its plainly quiet cells.

        Near the region's rim, loud neighbours raise the smoothed variance. So the region is grown
        by each cell's own fine variance: its core through connected cells below 3 times the seeds'
        median, and its extent through those below 3 times the quiet limit.
        """
        from scipy import ndimage  # slow to import

        fine = fine_variance_of_all_rows(channels, self.unit)
        median_of_seeds = _quantile(fine[seeds], 1 / 2)
        is_like_seeds = (fine > 0) & (fine < _MAX_CORE_RATIO * median_of_seeds)
        core = ndimage.binary_propagation(seeds & is_like_seeds, mask=is_like_seeds)

        connected = ndimage.binary_propagation(seeds, mask=fine < _MAX_EXTENT_RATIO * self.quiet)
        # The subject's own edges raise the fine variance, and leave narrow holes. A closing fills
        # them. It dilates by one cell more than it erodes, to take in the cells on the rim.
        extent = eroded(dilated(connected, _MAX_HOLE_RADIUS + 1), _MAX_HOLE_RADIUS)
        return CellRegion(core, extent)


def _fine_variance_limits(fine: Floats, noise: NoiseModel) -> tuple[float, float]:
    """The quiet and the loud limit, from the 1-D fine variances of the sample's cells.

    All are in `RegionLimits.unit`^2. A quiet limit of 0 means that no quiet region is sought.
    """
    # The model's own noise has the variance 1 in these units, and must never count as loud.
    loud = _LOUD_RATIO * max(_quantile(fine, _HIGHEST_QUANTILE), 1)
    # A model with a `vst` has photon or Rician noise, which follows the brightness.
    # It already expects a dark field to be far quieter than its objects.
    if noise.vst:
        return 0, loud
    # If the cells fall into two groups, the plan is a compromise that suits neither. One limit
    # between them then makes a region of each.
    gap_end = _end_of_gap_above_ground(fine)
    if gap_end:
        return gap_end, gap_end
    quiet = _quiet_limit(fine, noise) if noise.sigma else 0
    return quiet, loud


def _quiet_limit(fine: Floats, noise: NoiseModel) -> float:
    """The fine variance below which a cell is quiet, from the sample's 1-D `fine`, in sigma^2.

    It is a ninth of the 5% quantile of the cells that have the model's noise: those with over a
    sixth of the expected fine variance. Blank cells are left out, and if all are blank it is 0.

    One variance is expected everywhere, even if the model has a map of the level by place. A quiet
    region needs its own plan all the same, since a map blurs the region's border, and no one set of
    parameters suits noise so different.
    """
    fine = fine[fine > 0]
    if not len(fine):
        return 0
    # `finest_level` is the model's standard deviation at the highest frequencies. Compression
    # removes noise there, so all cells may show far less. Capping the expected variance at their
    # 98% quantile makes sure that the noisiest of them still pass the test below.
    expected = min((noise.finest_level / noise.sigma) ** 2, _quantile(fine, _HIGHEST_QUANTILE))
    of_noisy_cells = fine[fine > _MIN_DESCRIBED_RATIO * expected]
    return _QUIET_RATIO * _quantile(of_noisy_cells, _LOWEST_QUANTILE)


def _end_of_gap_above_ground(fine: Floats) -> float:
    """A fine variance that parts an even ground from much louder cells, or 0 if there is none.

    The ground's variance is the lower quartile of `fine`. There is a gap if the cells from 2.5 to 7
    times that variance number under a tenth of those above. The gap's upper end is returned.
    """
    ground = _quantile(fine, _GROUND_QUANTILE)
    gap_end = _GAP_END * ground
    above_gap = np.count_nonzero(fine > gap_end)
    within_gap = np.count_nonzero(fine > _GAP_START * ground) - above_gap
    return gap_end if within_gap < _MAX_GAP_SHARE * above_gap else 0


def _busy_limit(total: Floats, min_variance: float) -> float:
    """The busy limit, from the 1-D total variances of the sample's cells.

    If they are as even as those of noise alone, the limit lies just above them. Otherwise the plan
    was made for a picture already, and the limit is infinite. Variances below `min_variance`, the
    square of one grey level, count as that.
    """
    ground = max(_quantile(total, _GROUND_QUANTILE), min_variance)
    top_of_ground = max(_quantile(total, _GROUND_TOP_QUANTILE), min_variance)
    is_only_noise = top_of_ground <= _MAX_GROUND_RATIO * ground
    return _BUSY_RATIO * top_of_ground if is_only_noise else math.inf


def _holds_a_subject(is_quiet: Mask, variances: CellVariances) -> bool:
    """Whether enough of the quiet cells are structured to be a subject, and not a mere ground."""
    needed = max(_MIN_SUBJECT_SHARE * np.count_nonzero(is_quiet), _MIN_SUBJECT_CELLS)
    return bool(np.count_nonzero(is_quiet & variances.is_structured) >= needed)


def _has_solid_piece(marked: Mask) -> bool:
    """Whether the marked cells fill over 70% of some square of 9x9 cells."""
    if not marked.any():
        return False
    square_area = (2 * _SOLID_RADIUS + 1) ** 2
    most_marked = box_sums(marked.astype(np.float32), _SOLID_RADIUS).max()
    return bool(most_marked > _MIN_SOLID_SHARE * square_area)


def _quantile(values: Floats, share: float) -> float:
    """That quantile of a 1-D array, rounded down to one of its values.

    `np.quantile` would import numpy.ma, which slows a short run.
    """
    rank = int(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])
