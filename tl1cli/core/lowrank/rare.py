"""Gives back what is too rare for a low rank to hold in full. The noise has unit variance."""

import math

import numpy as np

from tl1cli.core.blur import box_sums
from tl1cli.core.lowrank.windows import Mask, some_samples
from tl1cli.core.penalties import Floats
from tl1cli.core.slabs import slabs

_EVENT_VOXELS = 49  # the neighbourhood in which an event's height is fitted
_FAINT_EVENT = 12  # an energy: a fainter event gets less than half of its loss back

# Matched filters, as (pages, voxels): a point, a spectral line, a spark, two cells' flashes.
_SHAPES = ((1, 1), (3, 1), (1, 9), (5, 25), (3, _EVENT_VOXELS))
# Gaussian noise passes 5.4 deviations once in 15 million samples. That is 1.65 times its 99.9th
# percentile, a measure that also serves for single photons and other heavy tails.
_SURE = 5.4
_TAIL = 0.999
_TAIL_TO_SURE = 1.65
_TAIL_SAMPLES = 50_000


def restore_height(events: Floats, residual: Floats) -> None:
    """Shrinkage lowers events. This takes the part that has their shape out of the residual, by a
    ridge regression around each voxel of each page.
    """
    sides = _sides(events.shape, 1, _EVENT_VOXELS)
    for slab in slabs(events):
        shape = events[slab]
        left = residual[slab]
        energy = _sums(shape * shape, sides)
        lost = _sums(shape * left, sides)
        left -= shape * lost * energy / (energy * energy + _FAINT_EVENT**2)


def outliers(residual: Floats, live: Mask) -> Mask:
    """The samples where the residual cannot be noise: the sparse term of robust PCA."""
    found = np.zeros(residual.shape, bool)
    sample = some_samples(len(residual), live, _TAIL_SAMPLES)
    response = np.empty_like(residual)
    for pages, size in _SHAPES:
        sides = _sides(residual.shape, pages, size)
        for slab in slabs(residual):
            first = max(slab.start - pages // 2, 0)
            sums = _sums(residual[first : slab.stop + pages // 2], sides)
            np.abs(sums[slab.start - first : slab.stop - first], out=response[slab])
        tail = float(np.quantile(response.take(sample), _TAIL))
        hits = response > max(_SURE * math.sqrt(math.prod(sides)), _TAIL_TO_SURE * tail)
        if hits.any():
            found |= _sums(hits.astype(np.float32), sides) > 0
    return found


def _sides(shape: tuple[int, ...], pages: int, voxels: int) -> tuple[int, ...]:
    """Odd sides for a square or cube of about this many voxels."""
    is_flat = shape[1] == 1
    side = 2 * int(voxels ** (1 / (2 if is_flat else 3)) / 2) + 1
    return pages, 1 if is_flat else side, side, side


def _sums(values: Floats, sides: tuple[int, ...]) -> Floats:
    """Over a box around each sample."""
    sums = box_sums(values, sides[-1] // 2)
    for axis, side in enumerate(sides[:2]):
        if side > 1:
            source = sums.swapaxes(0, axis)
            sums = sums.copy()
            target = sums.swapaxes(0, axis)
            for shift in range(1, side // 2 + 1):
                target[shift:] += source[:-shift]
                target[:-shift] += source[shift:]
    return sums
