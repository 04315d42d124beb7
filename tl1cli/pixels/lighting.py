"""The light that falls on a page, as its bare paper shows it.

As in Retinex (Land and McCann 1971), lighting changes gently and what is printed changes at once.
So the paper is the large bright region that no sharp edge crosses, once the print is taken off.
"""

import math
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from tl1cli.core.blur import gaussian
from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Mask, Pixels, Zero

# All were chosen on simulated pages other than those of benchmarks/scans.py. What tells a page from
# a photograph was chosen with the benchmarks' photographs in view too.
_SMALLEST_CELL = 2  # pixels
_CELLS = 500  # along the page's longer side, at most. The lengths below are in cells.
_STROKE = 9  # anything darker and narrower than this is print
_SMOOTHING = (48, 16, 5, 1.5)  # widths. The wide ones reach where there is no paper.
_NEIGHBOUR_SHARE = 0.03  # the weight of a wider estimate beside the paper that a narrow one sees
_DARKEST = 0.04  # of the brightest paper; nothing is brightened by more than 1 over this
_LEAST_EDGE = 0.06  # a change in log brightness over three cells
_OVER_GRAIN = 6  # that change, over its median on the page
_SHARPNESS = 0.55  # that change, over the one across a stroke's width
_INK = 0.85  # a cell under this share of its paper's brightness holds print
_LEAST_PAPER = 0.2  # of the page
_LEAST_TYPICAL_TONE = 0.7  # with less, it is light print on a dark ground
_MOST_ROUGHNESS = 0.03  # pages have under 0.02, and most photographs far more
_SPARSEST_PRINT = 0.1  # percent of the paper
_ONE_SIDED = 4  # how much further its tones reach towards dark than towards light
_LEAST_INKED = 0.02  # of a further part of the paper
_LEAST_FURTHER_PAPER = 0.05  # of the page
_DEEPEST_HARD_SHADOW = 0.35  # of the main paper's brightness
# For recommending --flatten:
_PLAINLY_PAPER = 0.65  # of the page
_PLAINLY_SMOOTH = 0.025
_PLAINLY_PRINT = 2  # percent of the paper
_UNEVEN = 0.8  # the dimmest paper's brightness, over the brightest's


@frozen(eq=False)
class Lighting:
    levels: Floats
    """(C, rows, columns): the brightness of bare paper in each cell, as if nothing lay on it."""
    cell: int
    """Its side, in pixels."""
    is_paper: Mask
    tones: Floats
    """For each cell of paper, its brightness over that of bare paper."""
    roughness: float
    """How much the levels' logarithm varies over short distances, in most of the paper."""

    @classmethod
    def of(cls, page: Pixels, zero: Zero) -> Self | None:
        """From (Y, X, C) pixels. None unless they show print on light paper."""
        cell = max(math.ceil(max(page.values.shape[:2]) / _CELLS), _SMALLEST_CELL)
        cells = _cell_means(page, zero, cell)
        # Closing takes off the print, and opening takes off bright specks.
        size = (1, _STROKE, _STROKE)
        bare = ndimage.grey_opening(ndimage.grey_closing(cells, size), size)
        if not bare.max() > 0:
            return None
        bare = np.maximum(bare, _DARKEST * bare.max())
        log_bare = np.log(bare)
        brightness = bare.mean(axis=0)
        tones = cells.mean(axis=0) / brightness
        is_paper = _find_paper(_sharp_edges(log_bare), brightness, is_inked=tones < _INK)
        if is_paper.mean() < _LEAST_PAPER or not _is_print(tones[is_paper], _SPARSEST_PRINT):
            return None
        log_levels = _spread(log_bare, is_paper)
        detail = np.abs(log_levels - gaussian(log_levels, _STROKE)).max(axis=0)
        roughness = float(np.percentile(detail[is_paper], 75))
        if roughness > _MOST_ROUGHNESS:
            return None
        return cls(np.exp(log_levels), cell, is_paper, tones[is_paper], roughness)

    @property
    def is_plainly_page(self) -> bool:
        """Whether it plainly is a printed page: mostly smooth paper, with much print."""
        is_smooth_paper = self.is_paper.mean() > _PLAINLY_PAPER and self.roughness < _PLAINLY_SMOOTH
        return bool(is_smooth_paper and _is_print(self.tones, _PLAINLY_PRINT))

    @property
    def is_uneven(self) -> bool:
        dimmest, brightest = np.percentile(self.levels.mean(axis=0)[self.is_paper], [2, 98])
        return bool(dimmest < _UNEVEN * brightest)

    @property
    def white(self) -> float:
        """The level that all paper is brought to: its brightest channel where it is best lit."""
        return float(self.levels[:, self.is_paper].max())

    def gains(self, rows: slice, width: int) -> Floats:
        """(Y, X, C): the factors that make the paper white in these rows of pixels."""
        gains = np.moveaxis(self.white / self.levels, 0, -1)
        for axis, pixels in enumerate((np.arange(rows.start, rows.stop), np.arange(width))):
            gains = _interpolated(gains, (pixels + 0.5) / self.cell - 0.5, axis)
        return gains


def _is_print(tones: Floats, percent: float) -> bool:
    """Whether at least this percentage of the cells has ink.

    Texture and noise would lighten as much as they darken.
    """
    darkest, typical, lightest = np.percentile(tones, [percent, 50, 100 - percent])
    is_one_sided = typical - darkest > _ONE_SIDED * (lightest - typical)
    return bool(is_one_sided and darkest < _INK and typical > _LEAST_TYPICAL_TONE)


def _cell_means(page: Pixels, zero: Zero, cell: int) -> Floats:
    """(C, rows, columns) of real brightness. Hidden pixels count as black, like print."""
    hidden = page.hidden()
    values = page.values
    if hidden is not None:
        values = np.where(hidden[..., None], zero.stored, values)
    height, width = values.shape[:2]
    bands = [
        values[top : top + cell].mean(axis=0, dtype=np.float32) for top in range(0, height, cell)
    ]
    lefts = np.arange(0, width, cell)
    means = np.add.reduceat(bands, lefts, axis=1) / np.diff(lefts, append=width)[:, None]
    return np.asarray(zero.direction * (np.moveaxis(means, -1, 0) - zero.stored), np.float32)


def _sharp_edges(log_bare: Floats) -> Mask:
    """The cells at and beside an edge, from the (C, rows, columns) log brightness without print.

    Across a printed edge, most of the change happens within three cells. Across a shadow's, it
    goes on over a stroke's width.
    """

    def change_within(side: int) -> Floats:
        return np.asarray(ndimage.morphological_gradient(log_bare, (1, side, side)).max(axis=0))

    near = change_within(3)
    least = max(_LEAST_EDGE, _OVER_GRAIN * float(np.median(near)))
    is_strong = near > least
    is_sudden = near > _SHARPNESS * change_within(_STROKE)
    return np.asarray(ndimage.maximum_filter(is_strong & is_sudden, 3))


def _find_paper(is_edge: Mask, bare: Floats, is_inked: Mask) -> Mask:
    """The region between edges that holds the most light, and any others like it.

    `bare` is each cell's brightness without its print.
    """
    labels, count = ndimage.label(~is_edge & ~_pictures(is_edge, bare))
    if not count:
        return np.zeros(is_edge.shape, bool)
    regions = np.arange(1, count + 1)
    areas = ndimage.sum_labels(np.ones(labels.shape), labels, regions)
    brightness = ndimage.mean(bare, labels, regions)
    main = np.argmax(areas * brightness)

    # A hard shadow or a wide picture cuts the paper in two. Each part has print, and a margin.
    is_printed_paper = (
        (areas > _LEAST_FURTHER_PAPER * labels.size)
        & (brightness > _DEEPEST_HARD_SHADOW * brightness[main])
        & (ndimage.mean(is_inked, labels, regions) > _LEAST_INKED)
        & np.isin(regions, labels[_rim(labels.shape)])
    )
    is_printed_paper[main] = True
    return np.isin(labels, regions[is_printed_paper])


def _pictures(is_edge: Mask, bare: Floats) -> Mask:
    """What lies within an outline, and is darker than its surroundings.

    An outline has gaps, as where a white sky meets the paper. So it need only be on three sides.
    """
    outlines, _ = ndimage.label(ndimage.maximum_filter(is_edge, _STROKE))
    is_picture = np.zeros(is_edge.shape, bool)
    for label, box in enumerate(ndimage.find_objects(outlines), 1):
        is_near = outlines[box] == label
        is_inside = _sides_with(is_near & is_edge[box]) >= 3
        around = bare[box][is_near & ~is_inside]
        # A page on a desk has an outline too, but is the brighter.
        if is_inside.any() and around.size and bare[box][is_inside].mean() < around.mean():
            is_picture[box] |= is_inside
    return is_picture


def _sides_with(marks: Mask) -> NDArray[np.int_]:
    """For each cell, in how many of the four directions a mark lies."""
    count = np.zeros(marks.shape, int)
    for axis in (0, 1):
        count += np.logical_or.accumulate(marks, axis)
        count += np.flip(np.logical_or.accumulate(np.flip(marks, axis), axis), axis)
    return count


def _rim(shape: tuple[int, ...]) -> Mask:
    is_rim = np.ones(shape, bool)
    is_rim[1:-1, 1:-1] = False
    return is_rim


def _spread(values: Floats, is_known: Mask) -> Floats:
    """(C, ...) smoothed where they are known, and continued over the rest, from coarse to fine."""
    known = is_known.astype(np.float32)
    estimate = values[:, is_known].mean(axis=1)[:, None, None]
    for width in _SMOOTHING:
        total = gaussian(known * values, width) + _NEIGHBOUR_SHARE * estimate
        estimate = total / (gaussian(known, width) + _NEIGHBOUR_SHARE)
    return np.asarray(estimate)


def _interpolated(values: Floats, places: Floats, axis: int) -> Floats:
    """Linearly, at these fractional indices along an axis. Beyond its ends they stay level."""
    places = places.clip(0, values.shape[axis] - 1)
    below = places.astype(int)
    low, high = (values.take(index, axis, mode="clip") for index in (below, below + 1))
    shares = np.float32(places - below).reshape(-1, *[1] * (values.ndim - axis - 1))
    return np.asarray(low + shares * (high - low))
