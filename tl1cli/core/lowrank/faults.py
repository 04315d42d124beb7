"""Finds what breaks the assumption that every sample of a series has its own noise, of like size.

Either of these two faults would spoil the noise's estimate for the whole series:

- A gross outlier is a sample that is far too large, as after a division by a dead pixel. Beside it,
  single precision loses all the noise.
- A copy is a page that repeats another, or was interpolated from others. Its noise is shared
  between pages, and so looks like signal.

A series is (N, ...): N pages, each a 2-D image or 3-D volume of the same scene. A voxel is a place
on a page, and a sample is the value of one voxel on one page. A voxel's range is its largest sample
less its smallest. A page's range is taken over its voxels, and without the 2% at either end.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.sampling import thinned_pixels

# All of these are set by judgement.
_SAMPLED_VOXELS = 1024  # of each page, roughly

_TRIMMED_ONE_IN = 50  # a page's range leaves out one in so many of its values, at each end
# How far a sample may lie from its voxel's median, as multiples of a range.
_USUAL_LIMIT = 10  # a sample beyond it would be a principal component by itself
_HIGHEST_LIMIT = 1e4  # beside a sample beyond it, single precision would lose the noise
# If so many of 3 x 3 pixels vary widely, they are a small, bright object such as a bleaching bead.
_MIN_OBJECT_PIXELS = 4

_PAGES_PER_RUN = 32  # a run is a group of consecutive pages that are regressed on each other
# A series with fewer different pages is more likely a clean pattern that blinks than a noisy one.
_MIN_DIFFERENT_PAGES = 4
# A regression needs more than this many voxels for each page of its run, or it fits any page.
_MIN_VOXELS_PER_PAGE = 4
# A copy's residual sum of squares, over the least that is expected of a page with its own noise.
_MAX_COPY_RSS_RATIO = 0.02
_RIDGE = 1e-12  # relative to the diagonal. It keeps a Gram matrix with exact copies invertible.


class Copy(NamedTuple):
    """A page whose noise is that of other pages: the sum of weights[k] * series[sources[k]]."""

    page: int
    sources: NDArray[np.intp]
    weights: Floats


def gross_outliers(series: Floats) -> Mask | None:
    """The mask of the samples that lie further from their voxel's median than signal could.

    `series` is (N, ..., Y, X), with NaN for missing samples. The result has its shape, or is None
    if there is no outlier. The median is taken along the series. The limit is ten times the range
    of the sample's page, or of the median page if that is more. It is higher still within a small,
    bright object.
    """
    voxel_ranges = np.nan_to_num(np.fmax.reduce(series) - np.fmin.reduce(series))
    if not voxel_ranges.any():
        return None
    page_ranges = _trimmed_ranges(_some_voxels(series, voxel_ranges > 0))
    if not page_ranges.any():
        return None
    usual_range = np.median(page_ranges[page_ranges > 0])  # blank pages do not count

    # A quick test that saves most of the medians: a sample lies within its voxel's range of the
    # median, and no limit is below _USUAL_LIMIT * usual_range.
    is_suspect = voxel_ranges > _USUAL_LIMIT * usual_range
    if not is_suspect.any():
        return None

    limits = _outlier_limits(
        page_ranges=np.maximum(page_ranges, usual_range),
        object_ranges=_ranges_of_objects(voxel_ranges)[is_suspect],
    )
    suspects = series[:, is_suspect]  # (N, voxels)
    is_beyond = abs(suspects - np.nanmedian(suspects, axis=0)) > limits
    # If most samples of a voxel are outliers, its median cannot be trusted, so all are marked.
    is_broken_voxel = is_beyond.mean(axis=0) > 1 / 2
    is_beyond[:, is_broken_voxel] = True
    if not is_beyond.any():
        return None

    is_outlier = np.zeros(series.shape, bool)
    is_outlier[:, is_suspect] = is_beyond
    return is_outlier


def _ranges_of_objects(voxel_ranges: Floats) -> Floats:
    """For each of (..., Y, X) voxels, the fourth largest range in the 3 x 3 pixels around it.

    It is large within a small object whose brightness changes, but not at a lone faulty pixel.
    """
    from scipy.ndimage import rank_filter

    rank_from_smallest = 3 * 3 - _MIN_OBJECT_PIXELS
    return np.asarray(
        rank_filter(voxel_ranges, rank_from_smallest, size=3, axes=(-2, -1), mode="constant")
    )


def _outlier_limits(page_ranges: Floats, object_ranges: Floats) -> Floats:
    """The (N, voxels) distances from a voxel's median, beyond which a sample is a gross outlier.

    Each is _USUAL_LIMIT * max(page range, object range), and at most _HIGHEST_LIMIT * page range.
    `page_ranges` is (N,). `object_ranges` is (voxels,), from `_ranges_of_objects`.
    """
    lowest = _USUAL_LIMIT * page_ranges[:, None]
    highest = _HIGHEST_LIMIT * page_ranges[:, None]
    return np.asarray(np.clip(_USUAL_LIMIT * object_ranges, lowest, highest))


def _trimmed_ranges(pages: Floats) -> Floats:
    """The range of each row of (N, voxels) values, without the 2% at either end.

    NaN does not count, and a row that holds nothing else has the range 0.
    """
    ranked = np.sort(pages, axis=1)  # NaN goes last
    counts = np.isfinite(ranked).sum(axis=1)
    trimmed = counts // _TRIMMED_ONE_IN
    rows = np.arange(len(ranked))
    lowest = ranked[rows, trimmed]
    highest = ranked[rows, counts - 1 - trimmed]
    return np.asarray(np.nan_to_num(highest - lowest))


def _some_voxels(series: Floats, mask: Mask) -> Floats:
    """The (N, voxels) values of about a thousand voxels, spread evenly over those in the mask."""
    picks = thinned_pixels(np.flatnonzero(mask), _SAMPLED_VOXELS)
    return series.reshape(len(series), -1)[:, picks]


def copies(series: Floats, valid: Mask) -> list[Copy]:
    """The copies in a finite series: first exact repeats, then weighted sums of nearby pages.

    `valid` is the mask of the voxels that have noise, in the shape of a page. A copy's source may
    itself be a copy that comes later in the list, so copies must be rebuilt from last to first.
    No copy is reported unless at least four different pages remain without it.
    """
    sampled = _some_voxels(series, valid)
    found = list(_repeated_pages(series, sampled))
    is_original = np.ones(len(series), bool)
    is_original[[copy.page for copy in found]] = False
    if is_original.sum() < _MIN_DIFFERENT_PAGES:
        return []

    centred = sampled - sampled.mean(axis=1, keepdims=True, dtype=np.float64)
    # Runs overlap by half, so that a page lies in some run together with both of its neighbours.
    half_run = _PAGES_PER_RUN // 2
    for first in range(0, max(len(series) - half_run, 1), half_run):
        # If b = (a + c) / 2, then a and c can be predicted from the others too. So one copy is set
        # aside at a time, and the rest are tested again without it.
        while True:
            candidates = first + np.flatnonzero(is_original[first : first + _PAGES_PER_RUN])
            copy = _interpolated_page(centred, candidates)
            if copy is None:
                break
            found.append(copy)
            is_original[copy.page] = False
    return found


def _repeated_pages(series: Floats, sampled: Floats) -> Iterator[Copy]:
    """The pages that equal an earlier one exactly, each with the first such page as its source.

    Pages are looked up by their (N, voxels) `sampled` values, and only then compared in full.
    """
    first_page_with: dict[bytes, int] = {}
    for page, values in enumerate(sampled):
        first = first_page_with.setdefault(values.tobytes(), page)
        if first != page and np.array_equal(series[first], series[page]):
            yield Copy(page, sources=np.array([first]), weights=np.ones(1))


def _interpolated_page(centred: Floats, pages: NDArray[np.intp]) -> Copy | None:
    """A page that is almost exactly a weighted sum of the other `pages`, as a `Copy` of them.

    `centred` is (N, voxels), each of its rows has zero mean, and `pages` indexes those rows. With P
    the inverse of the pages' Gram matrix, the least-squares prediction of page j from the others
    has the weights w_k = -P_jk / P_jj, and leaves the residual sum of squares RSS_j = 1 / P_jj.
    Independent noise cannot be predicted, so the page with the least RSS is a copy if that RSS is
    far below the sum of squares of the noise.

    None means that it is not, or that there are too few pages or voxels, or a constant page.
    """
    source_count = len(pages) - 1
    has_enough_voxels = centred.shape[1] > _MIN_VOXELS_PER_PAGE * len(pages)
    if source_count < _MIN_DIFFERENT_PAGES or not has_enough_voxels:
        return None
    gram = centred[pages] @ centred[pages].T
    sums_of_squares = gram.diagonal()
    if not sums_of_squares.all():  # a constant page would make the matrix singular
        return None
    precision = np.linalg.inv(gram + _RIDGE * np.diag(sums_of_squares))

    rss = 1 / precision.diagonal()
    best = rss.argmin()
    is_other = np.arange(len(pages)) != best
    weights = -precision[best, is_other] * rss[best]

    # With the best page j left out, source k has the RSS 1 / (P_kk - w_k^2 / RSS_j). That estimates
    # the sum of squares of its noise.
    rss_of_sources = 1 / (precision.diagonal()[is_other] - np.square(weights) / rss[best])
    # If page j were independent, its residual would hold its sources' noise: sum_k w_k^2 RSS_k.
    # Signal that only one source has inflates that sum, so it is capped at the median RSS_k.
    rss_from_source_noise = np.square(weights) @ rss_of_sources
    expected_rss = min(rss_from_source_noise, np.median(rss_of_sources))
    if rss[best] < _MAX_COPY_RSS_RATIO * expected_rss:
        return Copy(pages[best], sources=pages[is_other], weights=weights)
    return None
