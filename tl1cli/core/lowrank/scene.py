"""The test of whether some pages are a series: many pages that show one scene.

A page is one 2-D image or 3-D volume, and its detail is its edges and texture, as a band-pass
filter finds them. Brightness and contrast may change along a series, or even be reversed, but the
detail stays in place. In slices through a volume, and in unrelated pictures, it moves.
"""

import math

import numpy as np

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.lowrank.pages import Box, hide_gross_outliers
from tl1cli.settings import LEAST_PAGES

# All of these are set by judgement.
_GROUPS = 6  # of consecutive pages. Each is averaged, which lowers the noise.
_MIN_GROUP_DISTANCE = 2  # adjacent groups are not compared, since nearby slices are alike too
# The standard deviations, in pixels, of two Gaussian blurs whose difference is the detail.
_FINE_SIGMA = 1
_COARSE_SIGMA = 3
_MIN_SIMILARITY = 0.15  # a cosine that separates one noisy scene from unrelated pictures
_CHANCE_MARGIN = 5  # chance can add this / sqrt(number of voxels) to a cosine


def is_series(sample: Box) -> bool:
    """Whether these (N, Y, X) or (N, Z, Y, X) pages are many, and distant ones share their detail.

    The pages are averaged in six consecutive groups. The similarity of two groups is the absolute
    cosine between their details. Its median, over the pairs that are not adjacent, must pass a
    threshold. Samples that are not finite, or are gross outliers, are left out.

    tl1-lowrank suits only such pages, and warns if it is given others.
    """
    if len(sample) < LEAST_PAGES:
        return False
    pages, _ = hide_gross_outliers(abs(sample) if np.iscomplexobj(sample) else sample)
    means = np.stack([_mean_page(group) for group in np.array_split(pages, _GROUPS)])
    # Constant voxels are left out, or the edge of a masked area would count as shared detail.
    varies = np.ptp(means, axis=0) > 0
    if not varies.any():
        return False

    details = _normalised_details(means, varies)
    similarities = abs(details @ details.T)  # (groups, groups)
    distant_pairs = np.triu_indices(_GROUPS, _MIN_GROUP_DISTANCE)
    threshold = _MIN_SIMILARITY + _CHANCE_MARGIN / math.sqrt(varies.sum())
    return bool(np.median(similarities[distant_pairs]) > threshold)


def _mean_page(pages: Box) -> Floats:
    """The mean along the first axis, ignoring NaN. It is 0 where all the pages have NaN."""
    is_known = np.isfinite(pages)
    sums = pages.sum(axis=0, dtype=np.float64, where=is_known)
    return np.asarray(sums / np.maximum(is_known.sum(axis=0), 1))


def _normalised_details(pages: Floats, mask: Mask) -> Floats:
    """The detail of each page, as (pages, voxels in the mask) rows whose Euclidean norm is 1.

    It is the signed square root of a difference of Gaussians. The root keeps a strong border or
    label that all pages share from outweighing the rest. A page without detail gives zeros.
    """
    fine = _blurred_mask_voxels(pages, mask, _FINE_SIGMA)
    coarse = _blurred_mask_voxels(pages, mask, _COARSE_SIGMA)
    band_passed = fine - coarse
    details = np.sign(band_passed) * np.sqrt(abs(band_passed))
    norms = np.linalg.norm(details, axis=1, keepdims=True)
    details /= np.where(norms > 0, norms, 1)
    return np.asarray(details)


def _blurred_mask_voxels(pages: Floats, mask: Mask, sigma: float) -> Floats:
    """The voxels in the mask after a Gaussian blur, flattened to (pages, voxels in the mask).

    The mask has a page's shape. The blur has a standard deviation of `sigma` pixels along Y and X,
    and reads only voxels in the mask, by normalised convolution: blur(page * mask) / blur(mask).
    """
    from scipy.ndimage import gaussian_filter

    weighted_sums = gaussian_filter(pages * mask, sigma, axes=(-2, -1))[:, mask]
    total_weights = gaussian_filter(mask.astype(float), sigma, axes=(-2, -1))[mask]
    return np.asarray(weighted_sums / total_weights)
