"""Finds what breaks the rule that every sample of a series has noise of its own, of a like size.

That is a sample that is far too large, and a page that was copied or computed from other pages.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.lowrank.windows import Mask
from tl1cli.core.penalties import Floats
from tl1cli.core.sampling import thinned_pixels

_GLANCE = 1024  # voxels
_TAIL = 50  # a page's range leaves out one in so many of its values, at each end
_STRAY = 10  # times that range: a sample this large would be a principal component by itself
_SPOT = 4  # voxels of 3 x 3. If so many vary alike, they are a small, bright object.
_BRIGHTEST = 1e4  # times a page's range: beside more, single precision would lose the noise

_RUN = 32  # pages that are compared at once
# A series with fewer different pages is more likely a clean pattern that blinks than a noisy one.
_FEWEST_PAGES = 4
_VOXELS_PER_PAGE = 4  # with fewer, a regression explains any page
_COPIED = 0.02  # of the variance that noise of its own would leave a page
_RIDGE = 1e-12  # keeps a matrix with copies invertible


class Copy(NamedTuple):
    """A page whose noise is a weighted sum of that of others."""

    page: int
    sources: NDArray[np.intp]
    weights: Floats


def strays(series: Floats) -> Mask | None:
    """The samples that lie farther from their voxel's median than any signal could take them.

    `series` is (N, ...), and NaN where it is hidden. None if there are no strays.
    """
    extents = np.nan_to_num(np.fmax.reduce(series) - np.fmin.reduce(series))  # of each voxel
    if not extents.any():
        return None
    ranges = _ranges(_glance(series, extents > 0))
    if not ranges.any():
        return None
    usual = np.median(ranges[ranges > 0])
    if not (suspects := extents > _STRAY * usual).any():
        return None
    from scipy.ndimage import rank_filter

    # A sample may go as far as its page's range allows, or as its neighbours go too.
    of_page = np.maximum(ranges, usual)[:, None]
    of_neighbours = rank_filter(extents, 3 * 3 - _SPOT, size=3, axes=(-2, -1), mode="constant")
    reach = np.clip(_STRAY * of_neighbours[suspects], _STRAY * of_page, _BRIGHTEST * of_page)
    values = series[:, suspects]
    is_far = abs(values - np.nanmedian(values, axis=0)) > reach
    is_far[:, is_far.mean(axis=0) > 1 / 2] = True  # that voxel's median is a stray too
    found = np.zeros(series.shape, bool)
    found[:, suspects] = is_far
    return found if is_far.any() else None


def copies(series: Floats, live: Mask) -> list[Copy]:
    """The repeated and interpolated pages of a finite series. A source may be a later copy."""
    glance = _glance(series, live)
    found = list(_repeated(series, glance))
    is_own = np.ones(len(series), bool)
    is_own[[copy.page for copy in found]] = False
    if is_own.sum() < _FEWEST_PAGES:
        return []
    centred = glance - glance.mean(axis=1, keepdims=True, dtype=np.float64)
    for start in range(0, max(len(series) - _RUN // 2, 1), _RUN // 2):  # the runs overlap
        while copy := _computed(centred, start + np.flatnonzero(is_own[start : start + _RUN])):
            found.append(copy)
            is_own[copy.page] = False
    return found


def _glance(series: Floats, live: Mask) -> Floats:
    """(N, voxels): some of the live voxels."""
    voxels = np.flatnonzero(live)
    return series.reshape(len(series), -1)[:, thinned_pixels(voxels, _GLANCE)]


def _ranges(pages: Floats) -> Floats:
    """The range of each of these (N, voxels) pages, without its tails. NaN does not count."""
    ranked = np.sort(pages, axis=1)  # NaN goes last
    counts = np.isfinite(ranked).sum(axis=1)
    tail = counts // _TAIL
    each = np.arange(len(ranked))
    return np.asarray(np.nan_to_num(ranked[each, counts - 1 - tail] - ranked[each, tail]))


def _repeated(series: Floats, glance: Floats) -> Iterator[Copy]:
    first_with: dict[bytes, int] = {}
    for page, values in enumerate(glance):
        first = first_with.setdefault(values.tobytes(), page)
        if first != page and np.array_equal(series[first], series[page]):
            yield Copy(page, np.array([first]), np.ones(1))


def _computed(centred: Floats, pages: NDArray[np.intp]) -> Copy | None:
    """The page that the others predict best, if that is better than their own noise would allow.

    With P the inverse of the pages' Gram matrix, page j is predicted with the weights -P_jk / P_jj,
    which leaves 1 / P_jj of its sum of squares.
    """
    has_enough_voxels = centred.shape[1] > _VOXELS_PER_PAGE * len(pages)
    if len(pages) <= _FEWEST_PAGES or not has_enough_voxels:
        return None
    gram = centred[pages] @ centred[pages].T
    squares = gram.diagonal()
    if not squares.all():
        return None
    precision = np.linalg.inv(gram + _RIDGE * np.diag(squares))
    residuals = 1 / precision.diagonal()  # sums of squares, like all below
    best = residuals.argmin()
    others = np.arange(len(pages)) != best
    weights = -precision[best, others] * residuals[best]
    # Taking the best page out of P leaves each other page's residual without its help: its noise.
    noise = 1 / (precision.diagonal()[others] - np.square(weights) / residuals[best])
    # A prediction brings its sources' noise along. The median guards against their own signal.
    expected = min(np.square(weights) @ noise, np.median(noise))
    if residuals[best] < _COPIED * expected:
        return Copy(pages[best], pages[others], weights)
    return None
