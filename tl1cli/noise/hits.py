"""Finds hits: the bright clusters and tracks that gamma rays and cosmic rays leave on a detector.

A hit covers several pixels, so the comparison of one pixel with its neighbours (impulses.py) misses
it. What gives it away is that it never went through the optics, and so falls off within one pixel
(as in van Dokkum 2001). A glint or a full stop may do so too. So `is_strewn_with_hits` first
decides whether an image has hits at all, and only then does `find_hits` locate them.

A pixel's *excess* is its value less the median around it. The pixel is *high* if its excess is over
4 times the local noise level, which is a standard deviation. A *mark* is a small, sharp-edged and
isolated group of connected high pixels.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.blur import local_mean
from tl1cli.core.robust import deviation_from_mad

HALO = 48
"""The margin, in pixels, that a tile reads for the filters and the groups of pixels here."""

# What counts as high. These three were chosen on neutron radiographs.
_MEDIAN_WIDTH = 7  # pixels
_HIGH_THRESHOLD = 4.0  # an excess, in local noise levels
_FRINGE_THRESHOLD = 1.5  # the same, for a pixel that touches a mark

# What counts as a mark. Set by judgement, to spare the picture's own small features.
_MAX_MARK_PIXELS = 64
_MIN_EDGE_STEP = 0.7  # a share of the peak. A spot that is 3 pixels wide at half height has 0.45.
_CROWDING_REACH = 7  # pixels; sets the width of the local mean that gives the share below
_MAX_CROWDING = 0.12  # a local share of high pixels, which lettering reaches and hits do not

# When an image is strewn with hits. Set by judgement, to spare photographs and drawings.
_MAX_IMPULSE_PIXELS = 2  # a mark of more pixels is a cluster
_MIN_CLUSTERS = 8
# The share of the marks that are no clusters. Hits come in all sizes, unlike dots or particles.
_MIN_IMPULSE_SHARE = 0.15
_MIN_MEDIAN_HEIGHT = 8.5  # in local noise levels; most glints stand 5 to 7 high, and hits 9 to 30
_MIN_BRIGHT_TO_DARK = 5  # a ratio of numbers of clusters: texture has both, but a hit only adds


class _Marks(NamedTuple):
    """The marks of one image."""

    mask: Mask
    """True at their pixels, in the shape of the image."""
    sizes: NDArray[np.intp]
    """The number of pixels in each."""
    heights: Floats
    """The greatest excess in each, in local noise levels."""


def is_strewn_with_hits(windows: Floats, quantum: float) -> bool:
    """Whether (N, h, w) windows of one channel have the many marks that radiation leaves.

    The marks must be of mixed sizes and far above the noise. Bright ones must far outnumber dark
    ones, which are the marks of the negated image. `quantum` is one grey level.
    """
    image = windows.reshape(-1, windows.shape[-1])  # one below the other
    excess, noise_level = _excess_and_noise_level(image, quantum)
    bright = _find_marks(excess, noise_level)
    is_cluster = bright.sizes > _MAX_IMPULSE_PIXELS
    bright_clusters = np.count_nonzero(is_cluster)
    if bright_clusters < _MIN_CLUSTERS:
        return False
    if np.mean(~is_cluster) < _MIN_IMPULSE_SHARE:
        return False
    if np.median(bright.heights[is_cluster]) < _MIN_MEDIAN_HEIGHT:
        return False
    dark = _find_marks(-excess, noise_level)
    dark_clusters = np.count_nonzero(dark.sizes > _MAX_IMPULSE_PIXELS)
    return bool(bright_clusters > _MIN_BRIGHT_TO_DARK * dark_clusters)


def find_hits(image: Floats, quantum: float) -> Mask:
    """The mask of the hits in a 2-D image: its bright marks, each with its fainter fringe.

    The fringe is one pixel wide. `quantum` is one grey level, or 0 for floats.
    """
    from scipy import ndimage  # slow to import

    excess, noise_level = _excess_and_noise_level(image, quantum)
    is_mark = _find_marks(excess, noise_level).mask
    touches_mark = ndimage.maximum_filter(is_mark, 3)
    return np.asarray(touches_mark & (excess > _FRINGE_THRESHOLD * noise_level))


def _excess_and_noise_level(image: Floats, quantum: float) -> tuple[Floats, Floats]:
    """Each pixel's excess, and the noise's standard deviation around it, in the image's units.

    The noise level is the local median of |excess|, smoothed and scaled to a standard deviation. It
    is at least one grey level, `quantum`. A hidden (NaN) pixel has an excess of 0.
    """
    # In the median, hidden pixels count as the brightest, so no bright mark arises beside them.
    brightest = np.fmax.reduce(image, axis=None)
    background = _separable_median(np.where(np.isnan(image), brightest, image))
    excess = np.nan_to_num(image - background)
    local_mad = local_mean(_separable_median(np.abs(excess)), _MEDIAN_WIDTH // 2)
    return excess, np.maximum(deviation_from_mad(local_mad), quantum)


def _separable_median(image: Floats) -> Floats:
    """A median filter along the rows and then the columns, far quicker than one over the square."""
    from scipy import ndimage

    along_rows = ndimage.median_filter(image, (1, _MEDIAN_WIDTH))
    return np.asarray(ndimage.median_filter(along_rows, (_MEDIAN_WIDTH, 1)))


def _find_marks(excess: Floats, noise_level: Floats) -> _Marks:
    """The connected groups of high pixels that are small, sharp-edged and not crowded by others.

    Both arguments have the shape and the units of the image. A group is sharp if somewhere in it
    the excess drops by most of the group's peak from one pixel to the next.
    """
    from scipy import ndimage

    is_high = excess > _HIGH_THRESHOLD * noise_level
    labels, group_count = ndimage.label(is_high, np.ones((3, 3)))
    group_of_high_pixel = labels[is_high] - 1  # label 0 is the background

    def max_by_group(values: Floats) -> Floats:
        """For each group, the maximum of 0 and of these (h, w) values at the group's pixels."""
        maxima = np.zeros(group_count, values.dtype)
        np.maximum.at(maxima, group_of_high_pixel, values[is_high])
        return maxima

    sizes = np.bincount(group_of_high_pixel, minlength=group_count)
    is_small = sizes <= _MAX_MARK_PIXELS

    four_neighbours = ndimage.generate_binary_structure(2, 1)
    steepest_drop = excess - ndimage.minimum_filter(excess, footprint=four_neighbours)
    is_sharp = max_by_group(steepest_drop) > _MIN_EDGE_STEP * max_by_group(excess)

    # The share of high pixels nearby, under a triangular kernel that extends twice the reach.
    crowding = local_mean(is_high.astype(np.float32), _CROWDING_REACH)
    is_isolated = max_by_group(crowding) < _MAX_CROWDING

    # Where there is no noise at all, any excess is infinitely high.
    heights = np.full_like(excess, np.inf)
    np.divide(excess, noise_level, out=heights, where=noise_level > 0)

    is_mark = is_small & is_sharp & is_isolated
    is_mark_by_label = np.append(False, is_mark)
    return _Marks(is_mark_by_label[labels], sizes[is_mark], max_by_group(heights)[is_mark])
