"""Finds the paper in a photograph or a scan of a page, as opposed to its pictures and surroundings.

As in Retinex (Land and McCann 1971), lighting changes gradually, and what is printed changes
abruptly. So once the text is taken off, the paper is the large bright region that no sharp edge
crosses.

All arrays here are on a coarse grid of *cells*, each the mean of a small square of pixels, and
lengths count cells (pixels/lighting.py). The *background* is the brightness without the print.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from tl1cli.core.arrays import Floats, Mask

# The limits were chosen on simulated pages, other than those of benchmarks/scans.py.
STROKE_WIDTH = 9
"""Anything dark that is narrower than this many cells is print, such as the stroke of a letter."""

# A sharp edge is judged by its step: the range of log brightness within a small square.
_STEP_WIDTH = 3  # that square's side
_MIN_EDGE_STEP = 0.06  # about 6% of the brightness
_MIN_STEP_OVER_MEDIAN = 6  # raises that limit on a page whose median step shows noise or texture
_MIN_EDGE_SHARPNESS = 0.55  # the step, divided by the range within a square of a stroke's width

# A region beside the main one is paper too, if it passes all of these:
_MIN_REGION_AREA = 0.05  # as a share of the page
_MIN_REGION_BRIGHTNESS = 0.35  # as a share of the main region's; no hard shadow is deeper
_MIN_REGION_INKED_SHARE = 0.02  # of its cells

# A picture's outline has gaps, as where a white sky meets the paper. So one side may be open.
_MIN_ENCLOSING_SIDES = 3


def without_print(cells: Floats) -> Floats:
    """The (C, rows, columns) brightness, with all that is narrower than a stroke taken off."""
    square = (1, STROKE_WIDTH, STROKE_WIDTH)
    without_dark_strokes = ndimage.grey_closing(cells, square)
    without_bright_specks: Floats = ndimage.grey_opening(without_dark_strokes, square)
    return without_bright_specks


def sharp_edges(log_background: Floats) -> Mask:
    """(rows, columns): the cells at or beside an abrupt change in any channel.

    `log_background` is the (C, rows, columns) log brightness without print. Across the edge of a
    picture, most of the change happens within three cells. Across the soft edge of a shadow, it
    goes on over a stroke's width. So the result outlines pictures, for `find_paper`.
    """

    def range_within(side: int) -> Floats:
        """The maximum less the minimum in a square around each cell, in its strongest channel."""
        ranges = ndimage.morphological_gradient(log_background, (1, side, side))
        return np.asarray(ranges.max(axis=0))

    steps = range_within(_STEP_WIDTH)
    threshold = max(_MIN_EDGE_STEP, _MIN_STEP_OVER_MEDIAN * float(np.median(steps)))
    is_strong = steps > threshold
    is_abrupt = steps > _MIN_EDGE_SHARPNESS * range_within(STROKE_WIDTH)
    return np.asarray(ndimage.maximum_filter(is_strong & is_abrupt, _STEP_WIDTH))


def find_paper(is_edge: Mask, background: Floats, is_inked: Mask) -> Mask:
    """A mask of the paper: the main region, and others like it.

    A region is a connected area that has neither edges nor pictures. The main one has the greatest
    area times mean background. All arrays are (rows, columns), and `is_inked` marks the print.
    """
    labels, region_count = ndimage.label(~is_edge & ~_pictures(is_edge, background))
    if region_count == 0:
        return np.zeros(is_edge.shape, bool)
    regions = np.arange(1, region_count + 1)
    areas = ndimage.sum_labels(np.ones(labels.shape), labels, regions)
    brightness = ndimage.mean(background, labels, regions)
    main = np.argmax(areas * brightness)

    # A hard shadow or a wide picture cuts the paper in two. Each part then has print of its own,
    # and reaches the border of the image.
    is_large = areas > _MIN_REGION_AREA * labels.size
    is_bright = brightness > _MIN_REGION_BRIGHTNESS * brightness[main]
    has_print = ndimage.mean(is_inked, labels, regions) > _MIN_REGION_INKED_SHARE
    reaches_border = np.isin(regions, labels[_border_mask(labels.shape)])
    is_paper = is_large & is_bright & has_print & reaches_border
    is_paper[main] = True
    return np.isin(labels, regions[is_paper])


def _pictures(is_edge: Mask, background: Floats) -> Mask:
    """(rows, columns): the areas that lie within an outline, and are darker than those around it.

    Edges that are within about a stroke's width of each other form one outline. A cell is within it
    if the outline lies in at least three of the four directions from the cell.
    """
    outline_labels, _ = ndimage.label(ndimage.maximum_filter(is_edge, STROKE_WIDTH))
    is_picture = np.zeros(is_edge.shape, bool)
    for label, box in enumerate(ndimage.find_objects(outline_labels), start=1):
        is_near_outline = outline_labels[box] == label
        is_outline = is_near_outline & is_edge[box]
        is_inside = _count_enclosing_sides(is_outline) >= _MIN_ENCLOSING_SIDES
        inside = background[box][is_inside]
        just_outside = background[box][is_near_outline & ~is_inside]
        # A page on a desk has an outline too, but is brighter than the desk.
        if inside.size and just_outside.size and inside.mean() < just_outside.mean():
            is_picture[box] |= is_inside
    return is_picture


def _count_enclosing_sides(is_outline: Mask) -> NDArray[np.int_]:
    """For each cell, in how many of the four directions (up, down, left, right) the outline lies.

    A cell of the outline itself counts all four.
    """
    count = np.zeros(is_outline.shape, int)
    for axis in (0, 1):
        lies_before = np.logical_or.accumulate(is_outline, axis)
        lies_after = np.flip(np.logical_or.accumulate(np.flip(is_outline, axis), axis), axis)
        count += lies_before
        count += lies_after
    return count


def _border_mask(shape: tuple[int, ...]) -> Mask:
    """A 2-D mask that is True in the outermost rows and columns."""
    is_border = np.ones(shape, bool)
    is_border[1:-1, 1:-1] = False
    return is_border
