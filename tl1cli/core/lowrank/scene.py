"""The test of whether some pages are a series: many pages that show one scene.

Brightness and contrast may change along a series, or even be reversed, but edges and texture stay
where they are. Slices through a volume, and unrelated pictures, have their detail in other places.
"""

import math

import numpy as np

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.lowrank.pages import Box, hide_gross_outliers
from tl1cli.settings import LEAST_PAGES

# All of these are set by judgement.
_GROUPS = 6  # of consecutive pages. Each is averaged, which lowers the noise.
_MIN_GROUP_DISTANCE = 2  # adjacent groups are not compared, since nearby slices are alike too
# The widths of two Gaussian blurs, in pixels. Their difference is the detail that is compared.
_FINE_BLUR = 1
_COARSE_BLUR = 3
_MIN_CORRELATION = 0.15  # separates one noisy scene from unrelated pictures
_CHANCE_MARGIN = 5  # over the root of the number of voxels: what chance can add to a correlation


def is_series(sample: Box) -> bool:
    """Whether these (N, Y, X) or (N, Z, Y, X) pages are many, and distant ones share their detail.

    The pages are averaged in six consecutive groups, and each mean is band-pass filtered. They are
    a series if the median absolute correlation between groups that are not adjacent is high enough.
    """
    if len(sample) < LEAST_PAGES:
        return False
    pages, _ = hide_gross_outliers(abs(sample) if np.iscomplexobj(sample) else sample)
    means = np.stack([_mean_page(group) for group in np.array_split(pages, _GROUPS)])
    # Constant voxels are left out, since a mask's rim is in the same place on any pages.
    varies = np.ptp(means, axis=0) > 0
    if not varies.any():
        return False

    details = _unit_details(means, varies)
    correlations = abs(details @ details.T)
    distant_pairs = np.triu_indices(_GROUPS, _MIN_GROUP_DISTANCE)
    threshold = _MIN_CORRELATION + _CHANCE_MARGIN / math.sqrt(varies.sum())
    return bool(np.median(correlations[distant_pairs]) > threshold)


def _mean_page(pages: Box) -> Floats:
    """The mean along the first axis, without NaN. It is 0 at a voxel that no page shows."""
    is_known = np.isfinite(pages)
    sums = pages.sum(axis=0, dtype=np.float64, where=is_known)
    return np.asarray(sums / np.maximum(is_known.sum(axis=0), 1))


def _unit_details(pages: Floats, mask: Mask) -> Floats:
    """The fine detail of each page within the mask, as (pages, voxels) rows of unit length.

    The detail is a difference of Gaussians. Its signed square root is taken, which keeps a frame or
    a label that all pages share from outweighing the rest. A page without detail gives zeros.
    """
    band = _blur_within(pages, mask, _FINE_BLUR) - _blur_within(pages, mask, _COARSE_BLUR)
    details = np.sign(band) * np.sqrt(abs(band))
    lengths = np.linalg.norm(details, axis=1, keepdims=True)
    details /= np.where(lengths > 0, lengths, 1)
    return np.asarray(details)


def _blur_within(pages: Floats, mask: Mask, width: float) -> Floats:
    """A Gaussian blur along Y and X that reads only the mask's voxels, as (pages, those voxels).

    This is normalised convolution: blur(page * mask) / blur(mask).
    """
    from scipy.ndimage import gaussian_filter

    weighted_sums = gaussian_filter(pages * mask, width, axes=(-2, -1))[:, mask]
    total_weights = gaussian_filter(mask.astype(float), width, axes=(-2, -1))[mask]
    return np.asarray(weighted_sums / total_weights)
