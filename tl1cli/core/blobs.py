"""Finds spots and small discs in a residual, which is the noisy image less its denoised result.

A Gaussian blur is the matched filter for a blob of its own width. A pixel's *score* is the blurred
residual over the deviation that noise alone would give it. A denoiser often removes only half of a
faint blob, and that half scores too little by itself. So the half that was kept counts as well: its
*prominence* is how far the result stands above all of a ring around the pixel, in the same unit.
Flat ground, slopes, edges and corners have none.

    evidence = |score| + _PROMINENCE_WEIGHT x prominence

Dark blobs count like bright ones. The numbers were chosen on simulated spots and discs, as the most
sensitive that cost flat drawings about 0.05 dB.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from tl1cli.core import kernels
from tl1cli.core.blur import gaussian, gaussian_reach
from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen

_PROMINENCE_WEIGHT = 1.5
_MOST_CONTRAST = 120  # in scores, to any point of the ring; such ink has lost too little to matter
_RAMP = 0.7  # in scores; confidence rises from 0 to 1 over this, so the result has no jumps
# In widths of the matched filter:
_RING_RADIUS = 3
_MASK_RADIUS = 1.4
_RETURN_BLUR = 0.65

_CROSS = np.array([(0, -1, 0), (0, 1, 0), (0, 0, -1), (0, 0, 1)], np.float32)
_RING_POINTS = 8


@frozen
class BlobTest:
    """The test for blobs of one size, in one plane of (..., Y, X) pages."""

    width: float
    """Of the matched filter, in pixels."""
    level: float
    """The deviation of noise after that filter, where a pixel's weight is 1."""
    threshold: float
    """The evidence that a blob needs."""
    least_score: float
    """How much of that must lie in the residual itself."""
    joins_pages: bool = False
    """Whether the ring also has a point before and one after the page. A blob that is in every
    page was denoised with all of them, and one page would only give it noise back."""

    def found_in(self, residual: Floats, result: Floats, weights: Floats | None) -> Floats:
        """The part of the residual that is blobs. It is smoothed, and keeps its sum."""
        mask = self.mask(residual, result, weights)
        width = _RETURN_BLUR * self.width
        found = mask.reshape(-1, *mask.shape[-2:])  # it takes the mask's place, row by row
        removed = residual.reshape(found.shape)
        has_blob = np.asarray(found.any(axis=2))
        # Few rows have a blob, so only those and their neighbours are worth blurring.
        for page in np.flatnonzero(has_blob.any(axis=1)):
            rows = _rows_near(has_blob[page], gaussian_reach(width))
            found[page, rows] = gaussian(found[page, rows] * removed[page, rows], width)
        return found.reshape(mask.shape)

    def mask(self, residual: Floats, result: Floats, weights: Floats | None) -> Floats:
        """For each pixel, the confidence from 0 to 1 that it lies in a blob."""
        # A mirror image beyond the border would repeat the noise, and so raise the scores there.
        smoothed = gaussian(residual, self.width, mirrors=False)
        shape = (math.prod(result.shape[:-2]), *result.shape[-2:])
        # In a series of volumes, the same slice of the next one lies a whole volume further on.
        pages_per_step = shape[0] // len(result) if self.joins_pages else 0
        ring = _ring(_RING_RADIUS * self.width, pages_per_step)
        disc = _disc(_MASK_RADIUS * self.width)
        is_native = result.dtype == smoothed.dtype == np.float32 and kernels.available()
        mark = self._mark_natively if is_native else self._mark
        by_pixel = (
            None if weights is None else np.broadcast_to(weights, result.shape).reshape(shape)
        )
        mask = mark(smoothed.reshape(shape), result.reshape(shape), by_pixel, ring, disc)
        return mask.reshape(result.shape)

    def _mark(
        self, smoothed: Floats, result: Floats, weights: Floats | None, ring: Floats, disc: Floats
    ) -> Floats:
        """The mask for (Z, Y, X) arrays. `ring` and `disc` hold steps from a pixel."""
        scale = np.broadcast_to((1 if weights is None else weights) / self.level, result.shape)
        candidates = np.nonzero(np.abs(smoothed) * scale > self.least_score)
        places = np.array(candidates)
        to_score = scale[candidates]  # one over the deviation of the blurred noise
        score = np.abs(smoothed[candidates]) * to_score

        # The prominence: how far the result rises above the ring's highest point, as a score.
        sign = np.sign(smoothed[candidates])
        # From the neighbours, so that a lone pixel which the denoiser left has no prominence.
        centre = sum(result[*_stepped(places, step, result.shape)] / 4 for step in _CROSS)
        rise = np.full(len(score), np.nan)
        contrast = np.zeros(len(score))
        for step in ring:
            others = _stepped(places, step, result.shape)
            difference = sign * (centre - result[*others])
            has_moved = (others != places).any(axis=0)
            np.fmin(rise, difference, out=rise, where=has_moved)
            np.fmax(contrast, difference, out=contrast, where=has_moved)
        room = _MOST_CONTRAST - contrast * to_score
        prominence = np.fmax(np.minimum(rise * to_score, room), 0)

        # Each candidate that passes raises the mask to its confidence, in a disc around it.
        evidence = score + _PROMINENCE_WEIGHT * prominence
        margin = np.minimum(evidence - self.threshold, score - self.least_score)
        confidence = np.minimum(margin / _RAMP, 1)[margin > 0]
        mask = np.zeros_like(smoothed)
        for step in disc:
            others = _stepped(places[:, margin > 0], step, result.shape)
            np.maximum.at(mask, tuple(others), confidence)
        return mask

    def _mark_natively(
        self, smoothed: Floats, result: Floats, weights: Floats | None, ring: Floats, disc: Floats
    ) -> Floats:
        from tl1cli.core.kernels import _blobs

        mask = np.zeros(result.shape, np.float32)
        _blobs.mark(
            smoothed,
            np.ascontiguousarray(result),
            np.ascontiguousarray(() if weights is None else weights, np.float32),
            _CROSS,
            ring,
            disc,
            mask,
            result.shape,
            self.level,
            self.least_score,
            self.threshold,
            _PROMINENCE_WEIGHT,
            _MOST_CONTRAST,
            _RAMP,
        )
        return mask


def _rows_near(is_marked: NDArray[np.bool_], reach: int) -> NDArray[np.intp]:
    """The marked rows, with so many on both sides that they can be blurred with the gaps closed."""
    counts = np.convolve(is_marked, np.ones(2 * reach + 1))
    return np.flatnonzero(counts[reach : len(counts) - reach])


def _stepped(places: NDArray[np.intp], step: Floats, shape: tuple[int, ...]) -> NDArray[np.intp]:
    """The (3, N) places after a step, which stops at the array's border."""
    moved = places + step.astype(np.intp)[:, None]
    return np.asarray(moved.clip(0, np.array(shape)[:, None] - 1))


@cache
def _ring(radius: float, pages_per_step: int) -> Floats:
    """Steps (z, y, x) to points on a circle, and as far along the first axis if that is joined."""
    angles = np.arange(_RING_POINTS) * 2 * np.pi / _RING_POINTS
    steps = [(0, round(radius * np.sin(angle)), round(radius * np.cos(angle))) for angle in angles]
    if pages := round(radius) * pages_per_step:
        steps += [(-pages, 0, 0), (pages, 0, 0)]
    return np.array(steps, np.float32)


@cache
def _disc(radius: float) -> Floats:
    """Steps (0, y, x) to every pixel within a circle."""
    span = range(-int(radius), int(radius) + 1)
    steps = [(0, y, x) for y in span for x in span if math.hypot(y, x) <= radius]
    return np.array(steps, np.float32)
