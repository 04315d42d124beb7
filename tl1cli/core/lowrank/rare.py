"""Finds the signal that is too rare for a low rank to hold in full, such as a cell's single spike.

`restore_height` and `outliers` work on the residual: a series less its low-rank estimate. What is
taken out of the residual counts as signal, and so stays in the result. Arrays are (N, Z, Y, X), for
N pages: images (Z = 1) or volumes of the same scene. The noise has unit variance. A box is a small
neighbourhood centred on a sample, and a cell is a living one.
"""

import math
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.blur import box_sums
from tl1cli.core.sampling import random_within_mask
from tl1cli.core.slabs import slabs


class _Extent(NamedTuple):
    """The size of a box: its length along the series, and roughly its voxels on each page."""

    pages: int
    voxels: int


# Both are set by judgement.
_HEIGHT_FIT_EXTENT = _Extent(pages=1, voxels=49)  # about that of a cell
# E_0: a sum of squares over that box, in noise variances. An event of this energy gets half of its
# lost height back. A fainter one may be noise, and gets less.
_HALF_RESTORED_ENERGY = 12

# The boxes that serve as matched filters for outliers. Set by judgement.
_OUTLIER_EXTENTS = (
    _Extent(pages=1, voxels=1),  # a point
    _Extent(pages=3, voxels=1),  # a spectral line in one pixel
    _Extent(pages=1, voxels=9),  # a spark
    _Extent(pages=5, voxels=25),  # the slow flash of a small cell
    _Extent(pages=3, voxels=49),  # the quick flash of a large cell
)
# Derived: the magnitude of Gaussian noise passes 5.4 standard deviations once in 15 million
# samples, and 5.4 is 1.65 times its 99.9th percentile.
_THRESHOLD_IN_DEVIATIONS = 5.4
_TAIL_QUANTILE = 0.999
_THRESHOLD_OVER_TAIL = 1.65
_TAIL_SAMPLE_SIZE = 50_000  # leaves 50 values beyond that quantile


def restore_height(events: Floats, residual: Floats) -> None:
    """Takes out of the residual, in place, the part that has the shape of the `events`.

    The events are local signal that has already been subtracted. They were estimated by shrinkage,
    which lowers them and leaves the rest of their height in the residual. With e the events, r the
    residual, and sums over a box around each voxel of a page, the least-squares factor of e in r is
    sum(e r) / E, where E = sum(e^2). Damping it by E^2 / (E^2 + E_0^2) for faint events gives

        r  <-  r - e sum(e r) E / (E^2 + E_0^2).
    """
    sides = _box_sides(events.shape, _HEIGHT_FIT_EXTENT)
    for slab in slabs(events):  # a few whole pages at a time; this box lies within one page
        e = events[slab]
        r = residual[slab]  # a view
        energy = _sums_over_box(e * e, sides)
        overlap = _sums_over_box(e * r, sides)
        r -= e * overlap * energy / (energy * energy + _HALF_RESTORED_ENERGY**2)


def outliers(residual: Floats, valid: Mask) -> Mask:
    """The mask of the samples where the residual cannot be noise: the sparse term of robust PCA.

    The residual is summed over boxes of several sizes. Wherever the magnitude of a sum passes a
    threshold, all of that box is marked. The threshold is 5.4 standard deviations of such a sum of
    unit Gaussian noise, or 1.65 times the measured 99.9th percentile of the magnitudes if that is
    more, as it is for single photons and for correlated noise.

    `valid` is the (Z, Y, X) mask of the voxels that have noise.
    """
    is_outlier = np.zeros(residual.shape, bool)
    picks = random_within_mask(len(residual), valid, _TAIL_SAMPLE_SIZE)  # flat indices
    magnitudes = np.empty_like(residual)
    for extent in _OUTLIER_EXTENTS:
        sides = _box_sides(residual.shape, extent)
        _magnitudes_of_sums(residual, sides, out=magnitudes)

        deviation_of_sum = math.sqrt(math.prod(sides))
        measured_tail = float(np.quantile(magnitudes.take(picks), _TAIL_QUANTILE))
        threshold = max(
            _THRESHOLD_IN_DEVIATIONS * deviation_of_sum, _THRESHOLD_OVER_TAIL * measured_tail
        )
        is_centre = magnitudes > threshold
        if is_centre.any():
            # A dilation by the box.
            is_outlier |= _sums_over_box(is_centre.astype(np.float32), sides) > 0
    return is_outlier


def _magnitudes_of_sums(values: Floats, sides: tuple[int, ...], *, out: Floats) -> None:
    """Writes abs(_sums_over_box(values, sides)) to `out`, a few pages at a time to save memory."""
    page_reach = sides[0] // 2
    for slab in slabs(values):  # a slice of consecutive pages
        # The boxes of a slab reach into the pages on either side of it.
        first_read = max(slab.start - page_reach, 0)
        sums = _sums_over_box(values[first_read : slab.stop + page_reach], sides)
        own_pages = slice(slab.start - first_read, slab.stop - first_read)
        np.abs(sums[own_pages], out=out[slab])


def _box_sides(shape: tuple[int, ...], extent: _Extent) -> tuple[int, ...]:
    """The odd (N, Z, Y, X) sides of a box of this extent: square on 2-D pages, and else cubic."""
    is_2d = shape[1] == 1
    dimensions = 2 if is_2d else 3
    exact_side = extent.voxels ** (1 / dimensions)
    nearest_odd_side = 2 * int(exact_side / 2) + 1
    depth = 1 if is_2d else nearest_odd_side
    return extent.pages, depth, nearest_odd_side, nearest_odd_side


def _sums_over_box(values: Floats, sides: tuple[int, ...]) -> Floats:
    """The sum over a box of odd (N, Z, Y, X) sides around each sample, with zeros past the borders.

    The sides along Y and X must be equal.
    """
    pages, depth, _, width = sides
    sums = box_sums(values, width // 2)  # along Y and X
    sums = _sums_along(sums, axis=0, reach=pages // 2)
    return _sums_along(sums, axis=1, reach=depth // 2)


def _sums_along(values: Floats, axis: int, reach: int) -> Floats:
    """The sum of each sample and its `reach` neighbours on either side, along one axis."""
    if not reach:
        return values
    sums = values.copy()
    source = values.swapaxes(0, axis)
    target = sums.swapaxes(0, axis)  # a view
    for shift in range(1, reach + 1):
        target[shift:] += source[:-shift]
        target[:-shift] += source[shift:]
    return sums
