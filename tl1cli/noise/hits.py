"""Hits: the clusters and tracks that gamma rays and cosmic rays leave on a detector.

Their pixels vouch for each other, so the test for a lone impulse (impulses.py) lets them pass. What
gives them away is that they never went through the optics: they end within one pixel (as in van
Dokkum 2001). A glint or a full stop may do so too, so hits are only sought in an image that is
strewn with them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.blur import local_mean
from tl1cli.core.penalties import Floats
from tl1cli.core.robust import deviation_from_mad
from tl1cli.pixels.block import Mask

HALO = 48

_WINDOW = 7  # pixels, of the median that stands for the picture
# In local noise levels above that median.
_SEED = 4.0
_FRINGE = 1.5
_MOST_PIXELS = 64
_STEEPEST_STEP = 0.7  # as a share of the peak. A spot 3 pixels wide at half height has 0.45.
_CROWD_REACH = 7
_CROWDED = 0.12  # a share of marked pixels that lettering reaches, and hits do not
# An image is strewn with hits if it has so many clusters, and so many times more than dark ones.
_FEWEST_CLUSTERS = 8
_ONE_SIDED = 5
_LONE = 2  # pixels. The test for impulses finds these.
_LEAST_LONE_SHARE = 0.15  # hits come in all sizes, unlike drawn dots or the images of particles
# In local noise levels. The glints of most photographs stand 5 to 7 high, and hits 9 to 30.
_TYPICAL_HEIGHT = 8.5


class _Marks(NamedTuple):
    """The small, sharp and uncrowded things that stand above an image."""

    where: Mask
    sizes: NDArray[np.intp]
    heights: Floats
    """In local noise levels."""


def is_strewn_with_hits(windows: Floats, quantum: float) -> bool:
    """Of (N, h, w) windows. Texture has dark marks as well as bright ones, but a hit only adds."""
    excess, level = _excess_and_level(windows.reshape(-1, windows.shape[-1]), quantum)
    bright = _marks(excess, level)
    is_cluster = bright.sizes > _LONE
    clusters = np.count_nonzero(is_cluster)
    if clusters < _FEWEST_CLUSTERS or np.mean(~is_cluster) < _LEAST_LONE_SHARE:
        return False
    if np.median(bright.heights[is_cluster]) < _TYPICAL_HEIGHT:
        return False
    dark = _marks(-excess, level).sizes
    return bool(clusters > _ONE_SIDED * np.count_nonzero(dark > _LONE))


def find_hits(image: Floats, quantum: float) -> Mask:
    """Where they lie in a 2-D image, with the fainter fringe around each."""
    from scipy import ndimage  # slow to import

    excess, level = _excess_and_level(image, quantum)
    cores = _marks(excess, level).where
    return np.asarray(ndimage.maximum_filter(cores, 3) & (excess > _FRINGE * level))


def _excess_and_level(image: Floats, quantum: float) -> tuple[Floats, Floats]:
    """Each pixel less the median around it, and the local noise level. Hidden pixels get 0."""
    # A median takes the highest value for a gap, so that nothing stands out for lying beside one.
    ceiling = np.fmax.reduce(image, axis=None)
    excess = np.nan_to_num(image - _median(np.where(np.isnan(image), ceiling, image)))
    level = deviation_from_mad(local_mean(_median(np.abs(excess)), _WINDOW // 2))
    return excess, np.maximum(level, quantum)


def _median(image: Floats) -> Floats:
    """Along the rows and then the columns, which is far quicker than over the square."""
    from scipy import ndimage

    along_rows = ndimage.median_filter(image, (1, _WINDOW))
    return np.asarray(ndimage.median_filter(along_rows, (_WINDOW, 1)))


def _marks(excess: Floats, level: Floats) -> _Marks:
    from scipy import ndimage

    is_high = excess > _SEED * level
    labels, count = ndimage.label(is_high, np.ones((3, 3)))
    members = labels[is_high] - 1

    def greatest(values: Floats) -> Floats:
        """Within each mark."""
        result = np.zeros(count, values.dtype)
        np.maximum.at(result, members, values[is_high])
        return result

    cross = ndimage.generate_binary_structure(2, 1)
    steps = excess - ndimage.minimum_filter(excess, footprint=cross)
    crowding = local_mean(is_high.astype(np.float32), _CROWD_REACH)
    sizes = np.bincount(members, minlength=count)
    is_sharp = greatest(steps) > _STEEPEST_STEP * greatest(excess)
    is_mark = is_sharp & (sizes <= _MOST_PIXELS) & (greatest(crowding) < _CROWDED)
    heights = greatest(np.divide(excess, level, out=np.full_like(excess, np.inf), where=level > 0))
    return _Marks(np.append(False, is_mark)[labels], sizes[is_mark], heights[is_mark])
