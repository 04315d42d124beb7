"""tl1-lowrank on one box of a series, which is N pages: images or volumes of the same scene.

A box is the array that one call works on: a whole series, or one tile of a large one. This file
brings it to the form that the low-rank steps in combined.py assume: pages of zero mean, whose noise
has unit variance. The noise that they find is scaled back and subtracted. Valid voxels are those
that vary along the series, and so have noise.
"""

import numpy as np

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.lowrank.combined import separate_noise
from tl1cli.core.lowrank.correlation import Correlation
from tl1cli.core.lowrank.pages import Box, NoisyPages
from tl1cli.settings import Effort

MAX_PAGES = 512
"""The most pages that a box should have. More gain little, and cost more for each sample."""

# The keys are the number of a box's axes. The values are for (N, Y, X) and for (N, Z, Y, X).
HALO = {3: (16, 12, 12), 4: (16, 6, 6, 6)}
"""How far a tile must read beyond what it writes: 16 pages, and the side of `Windows.wide`."""
ALIGNMENT = {3: (1, 12, 12), 4: (1, 3, 3, 3)}
"""Tiles that start at multiples of this have their wide windows on one grid."""

# As a share of a page's largest magnitude. Derived: single precision has about seven digits, so
# fainter noise cannot be told from its rounding.
_MIN_RELATIVE_SIGMA = 1e-6


def denoise(
    box: Box,
    sigma: float,
    weights: Floats | None = None,
    correlation: Correlation | None = None,
    *,
    strength: float = 1,
    effort: Effort = "normal",
    native: bool = True,
) -> Box:
    """The denoised box: (N, Y, X) or (N, Z, Y, X), real or complex, with NaN at missing samples.

    The noise's standard deviation at each sample is `sigma` / `weights`, in the units of the box.
    `weights` is above 0 and has the shape of the box, and None stands for 1. `strength` is a factor
    on that deviation. No `correlation` means white noise. `native` chooses C kernels over NumPy.

    If there is no noise to remove, the box itself is returned.
    """
    pages = NoisyPages(box)  # real, finite and (pages, Z, Y, X), without constant or copied pages
    if sigma == 0 or not pages.may_show_noise:
        return box
    series = _centred_pages(pages.values, pages.valid)
    rounding_sigmas = [_MIN_RELATIVE_SIGMA * max(page.max(), -page.min()) for page in series]

    def noise_sigmas(index: int) -> Floats:
        """The noise's standard deviation on a page of `series`, raised to that of its rounding.

        It is computed at each use, which saves an array of the series' size.
        """
        # `page_indices` leads from a page of `series` to the page of the box that it came from.
        page_weights = 1 if weights is None else weights[pages.page_indices[index]]
        return np.asarray(np.maximum(sigma / page_weights, rounding_sigmas[index]), np.float32)

    has_only_rounding = all(
        noise_sigmas(index).max() <= rounding for index, rounding in enumerate(rounding_sigmas)
    )
    if has_only_rounding:
        return box

    for index, page in enumerate(series):
        page /= noise_sigmas(index) * strength
    noise = separate_noise(series, pages.valid, correlation or Correlation(), effort, native=native)
    for index, page in enumerate(noise):
        page *= noise_sigmas(index) * strength
    return pages.box_without(noise)


def _centred_pages(series: Floats, valid: Mask) -> Floats:
    """A (N, Z, Y, X) series less each page's mean over the valid voxels, and 0 at the others."""
    averaging_weights = (valid / valid.sum()).astype(np.float32)
    page_means = np.tensordot(series, averaging_weights, 3)  # (N,)
    centred = series - page_means[:, None, None, None]
    centred *= valid
    return np.asarray(centred)
