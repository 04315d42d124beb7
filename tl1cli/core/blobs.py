"""Finds spots and small discs in a residual, which is the noisy image less its denoised result.

Arrays hold 2-D *pages* on their last two axes, and every blur stays within a page. A *width* is the
standard deviation of a Gaussian, in pixels.

A Gaussian blur is the matched filter for a blob of the same width. So each pixel gets a

    score = |blurred residual| / (standard deviation of the blurred noise).

A denoiser often removes only half of a faint blob, and that half scores too little by itself. So
the half that stayed in the result counts as well. A pixel's *prominence* is how far the result
there rises above the highest point of a ring around it, in the same standard deviations. Flat
ground, slopes, edges and corners have none. Where the blurred residual is negative, the blob is
dark, and prominence is how far the result lies below the lowest point of the ring.

    evidence = score + _PROMINENCE_WEIGHT x prominence

A pixel lies in a blob if its evidence and its score both pass a threshold. kernels/blobs.c makes
the same test, for float32.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from tl1cli.core import kernels
from tl1cli.core.arrays import Floats
from tl1cli.core.blur import gaussian, gaussian_reach
from tl1cli.frozen import frozen

# These numbers were tuned on simulated spots and discs, to find as many as possible at a cost of
# about 0.05 dB of PSNR on flat drawings.
_PROMINENCE_WEIGHT = 1.5
# In standard deviations of the blurred noise:
_MAX_CONTRAST = 120  # a pixel that differs this much from its ring has no prominence
_CONFIDENCE_RAMP = 0.7  # the margin over the thresholds at which the mask, rising from 0, reaches 1
# In widths of the matched filter:
_RING_RADIUS = 3  # of the ring that prominence is measured against
_MASK_RADIUS = 1.4  # of the disc that is marked around each pixel that passes
_OUTPUT_BLUR_WIDTH = 0.65  # of the blur that smooths the marked part of the residual

_RING_POINTS = 8

Offsets = NDArray[np.float32]
"""(N, 3) steps (z, y, x) from a pixel: whole numbers, in the type that the kernel reads."""

_FOUR_NEIGHBOURS: Offsets = np.array([(0, -1, 0), (0, 1, 0), (0, 0, -1), (0, 0, 1)], np.float32)


@frozen
class BlobTest:
    """The test for blobs of one size, in one channel such as luma.

    Its methods take the `residual` and the denoised `result` as (..., Y, X) arrays. `weights` holds
    (typical noise sigma) / (the pixel's noise sigma), or is None if sigma is the same everywhere.
    """

    width: float
    """The standard deviation of the matched filter, in pixels."""
    level: float
    """The standard deviation of the noise after that filter, where a pixel's weight is 1."""
    threshold: float
    """The evidence that a blob must exceed."""
    min_score: float
    """The score that a blob must exceed, however prominent it is in the result."""
    joins_pages: bool = False
    """Whether the pages were denoised together. The ring then also has a point in an earlier and
    in a later page, so that a blob which is in every page has no prominence. Such a blob was
    estimated from all the pages, so one page's residual there is only noise."""

    def found_in(self, residual: Floats, result: Floats, weights: Floats | None) -> Floats:
        """The part of the residual that is blobs: a Gaussian blur of `mask` times `residual`.

        The blur takes out most of the noise that lies on the blobs, and keeps their total
        brightness. The caller adds the answer, which is shaped like `residual`, to the result.
        """
        mask = self.mask(residual, result, weights)
        width = _OUTPUT_BLUR_WIDTH * self.width
        # To save an array, the answer overwrites the mask. Rows without a blob are 0 in both.
        pages = mask.reshape(-1, *mask.shape[-2:])  # (page, Y, X)
        residual_pages = residual.reshape(pages.shape)
        row_has_blob = np.asarray(pages.any(axis=2))  # (page, Y)
        # Few rows have a blob, so only those and their neighbours are worth blurring.
        for page in np.flatnonzero(row_has_blob.any(axis=1)):
            rows = _rows_near(row_has_blob[page], gaussian_reach(width))
            pages[page, rows] = gaussian(pages[page, rows] * residual_pages[page, rows], width)
        return pages.reshape(mask.shape)

    def mask(self, residual: Floats, result: Floats, weights: Floats | None) -> Floats:
        """For each pixel, the confidence from 0 to 1 that it lies in a blob."""
        # A mirror image beyond the border would repeat the noise, and so raise the scores there.
        blurred = gaussian(residual, self.width, mirrors=False)

        # Any leading axes become one, so that the test always sees a (Z, Y, X) stack.
        page_count = math.prod(result.shape[:-2])
        stack_shape = (page_count, *result.shape[-2:])
        if weights is not None:
            weights = np.broadcast_to(weights, result.shape).reshape(stack_shape)

        # The ring's two points in other pages lie along the first axis of `result`. One step along
        # that axis is 1 page of the stack for a volume, and Z pages for a (T, Z, Y, X) series.
        pages_per_step = page_count // len(result) if self.joins_pages else 0
        ring = _ring_offsets(_RING_RADIUS * self.width, pages_per_step)
        disc = _disc_offsets(_MASK_RADIUS * self.width)

        is_native = result.dtype == blurred.dtype == np.float32 and kernels.available()
        mark = self._mark_natively if is_native else self._mark
        mask = mark(blurred.reshape(stack_shape), result.reshape(stack_shape), weights, ring, disc)
        return mask.reshape(result.shape)

    def _mark(
        self, blurred: Floats, result: Floats, weights: Floats | None, ring: Offsets, disc: Offsets
    ) -> Floats:
        """The mask of a (Z, Y, X) stack, from its `blurred` residual and its denoised `result`.

        A pixel's confidence grows with the smaller of its margins over the two thresholds. The mask
        is the highest confidence within a `disc` around each pixel.
        """
        # One over the standard deviation of the blurred noise, which turns a value into a score.
        weight = 1 if weights is None else weights
        scales = np.broadcast_to(weight / self.level, result.shape)

        # Only the few pixels whose score is high enough need the rest of the test.
        candidates = np.nonzero(np.abs(blurred) * scales > self.min_score)
        places = np.array(candidates)  # (3, N)
        scale = scales[candidates]
        score = np.abs(blurred[candidates]) * scale
        prominence = _prominence(result, places, np.sign(blurred[candidates]), scale, ring)
        evidence = score + _PROMINENCE_WEIGHT * prominence

        margin = np.minimum(evidence - self.threshold, score - self.min_score)
        passes = margin > 0
        confidence = np.minimum(margin[passes] / _CONFIDENCE_RAMP, 1)
        mask = np.zeros_like(blurred)
        for offset in disc:
            covered = _shifted(places[:, passes], offset, result.shape)
            np.maximum.at(mask, tuple(covered), confidence)
        return mask

    def _mark_natively(
        self, blurred: Floats, result: Floats, weights: Floats | None, ring: Offsets, disc: Offsets
    ) -> Floats:
        """The same mask as that of `_mark`, from the C kernel."""
        from tl1cli.core.kernels import _blobs

        if weights is None:
            weights = np.empty(0, np.float32)  # which the kernel takes for weights of 1
        mask = np.zeros(result.shape, np.float32)
        _blobs.mark(
            blurred,
            np.ascontiguousarray(result),
            np.ascontiguousarray(weights, np.float32),
            _FOUR_NEIGHBOURS,
            ring,
            disc,
            mask,
            result.shape,
            self.level,
            self.min_score,
            self.threshold,
            _PROMINENCE_WEIGHT,
            _MAX_CONTRAST,
            _CONFIDENCE_RAMP,
        )
        return mask


def _prominence(
    result: Floats, places: NDArray[np.intp], sign: Floats, scale: Floats, ring: Offsets
) -> Floats:
    """How far a (Z, Y, X) result stands out from the ring around each of (3, N) places, as a score.

    For each place, `sign` is 1 for a bright blob and -1 for a dark one, and `scale` is one over the
    standard deviation of the blurred noise. With d = sign (centre - ring point) at each point,

        prominence = max(0, min(scale min(d), _MAX_CONTRAST - scale max(d))).

    The second term excludes strokes of high contrast, as in text and drawings. Denoising takes
    little from a stroke, and with a stroke's prominence any peak of noise would pass for a blob.
    """
    # The centre is the mean of the four neighbours, so that a lone pixel has no prominence.
    centre = sum(result[*_shifted(places, step, result.shape)] / 4 for step in _FOUR_NEIGHBOURS)

    min_rise = np.full(len(sign), np.nan)
    max_rise = np.zeros(len(sign))
    for offset in ring:
        ring_points = _shifted(places, offset, result.shape)
        rise = sign * (centre - result[*ring_points])
        # A ring point that was clipped onto the place itself is left out. So is a rise of NaN.
        is_elsewhere = (ring_points != places).any(axis=0)
        np.fmin(min_rise, rise, out=min_rise, where=is_elsewhere)
        np.fmax(max_rise, rise, out=max_rise, where=is_elsewhere)

    cap = _MAX_CONTRAST - max_rise * scale
    return np.asarray(np.fmax(np.minimum(min_rise * scale, cap), 0))


def _rows_near(is_marked: NDArray[np.bool_], reach: int) -> NDArray[np.intp]:
    """The indices of the rows that lie within `reach` of a marked one.

    If all unmarked rows are 0, these rows can be cut out, joined, and blurred with a kernel of
    radius `reach`. They come out as they would from a blur of the whole page.
    """
    marked_in_reach = np.convolve(is_marked, np.ones(2 * reach + 1))  # longer by `reach` each end
    return np.flatnonzero(marked_in_reach[reach : reach + len(is_marked)])


def _shifted(places: NDArray[np.intp], offset: Floats, shape: tuple[int, ...]) -> NDArray[np.intp]:
    """(3, N) indices after one (z, y, x) offset, each clipped to an array of this shape."""
    moved = places + offset.astype(np.intp)[:, None]
    last_indices = np.array(shape)[:, None] - 1
    return np.asarray(moved.clip(0, last_indices))


@cache
def _ring_offsets(radius: float, pages_per_step: int) -> Offsets:
    """The offsets to eight evenly spaced pixels on a circle within the page.

    Unless `pages_per_step` is 0, two more lead `radius` steps back and forth through the pages.
    """
    angles = np.arange(_RING_POINTS) * 2 * np.pi / _RING_POINTS
    offsets = [(0, round(radius * np.sin(each)), round(radius * np.cos(each))) for each in angles]
    pages = round(radius) * pages_per_step
    if pages:
        offsets += [(-pages, 0, 0), (pages, 0, 0)]
    return np.array(offsets, np.float32)


@cache
def _disc_offsets(radius: float) -> Offsets:
    """The offsets to all pixels of the same page that are at most `radius` away."""
    span = range(-int(radius), int(radius) + 1)
    offsets = [(0, y, x) for y in span for x in span if math.hypot(y, x) <= radius]
    return np.array(offsets, np.float32)
