"""Denoising each page of a time-lapse with the help of its neighbours in time.

1. Each page is denoised alone, and the motion from page to page is found in the results.
2. The noisy pages around each page are moved back along that motion. Their mean has less noise
   than one page, and is denoised in turn.
3. That second estimate replaces the first where the two differ by no more than the noise that is
   left in the first. Where things appear, deform or are unrelated, the first estimate stays.

A *page* is one frame. `passes` is the denoiser for a single page, which it takes as (C, 1, H, W).
Motion is found for square *cells* of pixels. All values are in units of the first channel's noise
standard deviation, and a `noise_map` multiplies that at each pixel.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tl1cli.core.patch import motion
from tl1cli.core.patch.blocks import Floats
from tl1cli.core.patch.passes import Passes


class _AgreementTest(NamedTuple):
    """A local test of whether two estimates of a page differ by no more than their noise."""

    width: int
    """In pixels: the side of the box with which `_local_mean` averages."""
    max_ratio: float
    """The largest (mean squared difference) / (variance of the first estimate) that is noise."""


# The numbers below are set by judgement. They must let a still or steadily moving scene gain from
# its neighbours, while unrelated pages, a flash and a spot in one page lose nothing.
_PAGES_PER_MEAN = 5
_BRIGHTNESS_WIDTH = 41  # pixels: over areas wider than this, a page keeps its own brightness
# In noise variances. The Wiener pass understates the noise that it leaves, since it takes the
# overlapping blocks of a group to be independent. Without this, a still scene loses over 0.5 dB.
_UNCOUNTED_VARIANCE = 0.02
_AGREEMENT_TESTS = (
    _AgreementTest(width=25, max_ratio=2.2),  # notices faint changes
    _AgreementTest(width=3, max_ratio=7.0),  # notices small objects
)


def denoise(passes: Passes, noisy: Floats, noise_map: Floats | None) -> Floats:
    """Denoises a (C, T, H, W) time-lapse by the three steps above. `noise_map` is (T, H, W)."""
    page_count = noisy.shape[1]
    # Each page's map is a stack of its own, (1, H, W).
    page_maps = [None] * page_count if noise_map is None else list(noise_map[:, None])

    estimate = np.empty_like(noisy)
    variance = np.empty_like(noisy)  # of the noise that is left in the estimate
    for page in range(page_count):
        as_stack = np.s_[:, page, None]  # (C, 1, H, W)
        estimate[as_stack] = passes.denoise(
            noisy[as_stack], page_maps[page], variance_out=variance[as_stack]
        )
    if page_count == 1:
        return estimate

    displacements = _displacements(estimate[0])  # found on the first channel
    for page in range(page_count):
        neighbours = _pages_around(page, page_count)
        # The difference of two displacements is the motion from this page to the other.
        total = _aligned_sum(noisy, neighbours, displacements - displacements[page])
        # A sum of n pages has sqrt(n) times their noise, and the passes expect a level of 1.
        # Dividing by sqrt(n) once more afterwards makes the sum a mean.
        root_n = len(neighbours) ** 0.5
        denoised_mean = passes.denoise(total[:, None] / root_n, page_maps[page])[:, 0] / root_n
        estimate[:, page] += _accepted_change(denoised_mean - estimate[:, page], variance[:, page])
    return estimate


def _displacements(pages: Floats) -> motion.Moves:
    """(T, 2, cell rows, cell columns): the motion since the first of these denoised pages.

    It is in pixels, as (down, across): the running sum of the moves from each page to the next. The
    sum is taken at a fixed cell, and does not follow the content as that moves to other cells.
    """
    moves = [motion.find_motion(page, following) for page, following in pairwise(pages)]
    no_move = np.zeros_like(moves[0])
    return np.cumsum([no_move, *moves], axis=0)


def _pages_around(page: int, page_count: int) -> range:
    """The pages of the mean for `page`: centred on it, but shifted to stay inside the series."""
    centred_start = page - _PAGES_PER_MEAN // 2
    last_start = page_count - _PAGES_PER_MEAN
    start = max(min(centred_start, last_start), 0)
    return range(start, min(start + _PAGES_PER_MEAN, page_count))


def _aligned_sum(noisy: Floats, pages: range, displacements: motion.Moves) -> Floats:
    """(C, H, W): the sum of these pages of a time-lapse, each moved back by its displacement."""
    aligned = [motion.move_back(noisy[:, page], displacements[page]) for page in pages]
    return np.asarray(np.sum(aligned, axis=0))


def _accepted_change(change: Floats, variance: Floats) -> Floats:
    """The part of a (C, H, W) change to an estimate that the estimate's own noise explains.

    `variance` is that of the noise left in the estimate. The change first loses its local mean, so
    that the page keeps its brightness. Each test then gives a weight at each pixel,

        min(1, explained / observed),

    where `observed` is the local mean of change^2, and `explained` is the most that noise would
    make of that mean. The change is scaled by the square of the least weight.
    """
    change = change - _local_mean(change, _BRIGHTNESS_WIDTH)
    weight = np.ones_like(change)
    for test in _AGREEMENT_TESTS:
        explained = test.max_ratio * (_local_mean(variance, test.width) + _UNCOUNTED_VARIANCE)
        observed = _local_mean(np.square(change), test.width)
        weight = np.minimum(weight, explained / np.maximum(observed, explained))
    return np.square(weight) * change


def _local_mean(planes: Floats, width: int) -> Floats:
    """Each channel of (C, H, W), averaged twice over a box of side `width`: a triangular blur."""
    from scipy.ndimage import uniform_filter  # SciPy loads slowly

    size = (1, width, width)
    return np.asarray(uniform_filter(uniform_filter(planes, size), size))
