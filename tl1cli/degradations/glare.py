"""Deblurring around highlights that the sensor clipped, after Whyte, Sivic and Zisserman (2014).

A clipped pixel says only that the light was at least so bright, so it enters the data term as a
lower bound. A lamp that is brighter than that by orders of magnitude has a glow which no prior can
explain. The lamp and its glow, together the glare, stay as they were recorded.

The *clipping level* is the pixel value at which the sensor saturates. A PSF's *extent* is the
length along each axis over which it spreads all but its faint tails.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.operators import Selection
from tl1cli.degradations.psf import extent_of
from tl1cli.frozen import frozen
from tl1cli.pixels.stored import Pixels

_GLOW_REACH = 0.6  # beyond a lamp, as a share of the PSF's extent; set by judgement
# A clipped area is a lamp if the brightness drops beside it by more than this multiple of what a
# blurred edge of full contrast would give.
_MIN_LAMP_DROP = 1.0  # derived: a steeper drop needs light above the clipping level
# Set by judgement. A blur dims a point far more than an edge, so a point that still clips is very
# bright, even if the drop beside it is gentle.
_MIN_POINT_LAMP_DROP = 0.4


@frozen(eq=False)
class BoundedSelection(Selection):
    """A `Selection`, which weighs each pixel's datum, where some data are only lower bounds.

    Those pixels have a weight of 0 in `weights`. So only `pull` heeds them, while `apply` and
    `adjoint` take them as unknown.
    """

    bound_weights: Floats
    """The weight of each pixel that is a bound, and 0 at the others."""

    def pull(self, trust: float) -> Callable[[Floats], Floats]:
        """The map from the residual r = data - guess to the move of the guess towards the data.

        A pixel of weight w moves by r w^2 / (w^2 + 1 / trust). A bound does so only where r > 0,
        since a guess above a lower bound already agrees with it.
        """
        towards_data = super().pull(trust)
        towards_bounds = Selection(self.bound_weights).pull(trust)
        return lambda r: towards_data(r) + towards_bounds(np.maximum(r, 0))


def find_glare(pixels: Pixels, clipping_level: float, psf: Floats) -> Mask | None:
    """The mask of the lamps and their glow in (Y, X, C) or (Z, Y, X, C) pixels; None if no lamp.

    A lamp is a connected area of clipped pixels, beside which the brightness drops more steeply
    than the blur allows for a scene within the sensor's range. The drop is the mean over the area's
    *rim*, the unclipped pixels that touch it. An area with no more pixels than a box of the PSF's
    extent is a point, and needs only 0.4 of that drop. The glow is a box around each lamp pixel.

    Deblurring leaves the mask's pixels out of its data, and copies them to the result.
    """
    brightness = pixels.values.max(axis=-1)  # in stored units, as `clipping_level` is
    hidden = pixels.hidden()  # masked or not numbers; None if there are none
    if hidden is not None:
        # As 0 they are never clipped, but they do count towards the darkest value below.
        brightness = np.where(hidden, 0, brightness)
    is_clipped = brightness == clipping_level
    labels, area_count = ndimage.label(is_clipped)  # 0 where nothing is clipped
    rim = ndimage.binary_dilation(is_clipped) & ~is_clipped
    if hidden is not None:
        rim &= ~hidden
    if not rim.any():
        return None

    # `drops`, `is_point` and `is_lamp` have one entry for each label.
    drops = _mean_by_area(clipping_level - brightness[rim], rim, labels, area_count)
    # The drop in one pixel across a blurred edge from the clipping level to the darkest value.
    edge_drop = (clipping_level - brightness.min()) * _edge_slope(psf)
    extent = extent_of(psf)
    is_point = np.bincount(labels.ravel()) <= math.prod(extent)  # no larger than a point's image
    is_lamp = drops > np.where(is_point, _MIN_POINT_LAMP_DROP, _MIN_LAMP_DROP) * edge_drop
    if not is_lamp[1:].any():
        return None

    lamps = is_lamp[labels] & is_clipped
    glow_sides = [2 * math.ceil(_GLOW_REACH * (length - 1)) + 1 for length in extent]
    return np.asarray(ndimage.maximum_filter(lamps, glow_sides))


def _mean_by_area(values: Floats, rim: Mask, labels: NDArray[Any], area_count: int) -> Floats:
    """For each label from 0 up, the mean of the values at the rim pixels that touch its area.

    `values` has one entry for each true pixel of `rim`. A pixel that touches several areas counts
    for that of the highest label. An area without a rim gets 0.
    """
    touched_labels = ndimage.maximum_filter(labels, 3)[rim]
    sums = np.bincount(touched_labels, weights=values, minlength=area_count + 1)
    counts = np.bincount(touched_labels, minlength=area_count + 1)
    return np.asarray(sums / np.maximum(counts, 1))


def _edge_slope(psf: Floats) -> np.floating[Any]:
    """The slope per pixel of a blurred step of height 1, along the axis that is blurred most.

    The PSF sums to 1. Along each axis, the step's steepest slope is the peak of the PSF summed over
    the other axes. The result is the least of those peaks.
    """
    peaks: list[np.floating[Any]] = []
    for axis, size in enumerate(psf.shape):
        line_spread = psf.swapaxes(0, axis).reshape(size, -1).sum(axis=1)  # (size,)
        peaks.append(line_spread.max())
    return min(peaks)
