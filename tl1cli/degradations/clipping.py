"""Deblurring around highlights that the sensor clipped, after Whyte, Sivic and Zisserman (2014).

A clipped pixel says only that the light was at least so bright. Around a lamp that is brighter by
orders of magnitude no prior can explain the glow either, so that glow stays as it was recorded.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from tl1cli.core.operators import Selection
from tl1cli.core.penalties import Floats
from tl1cli.degradations.psf import extent_of
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Mask, Pixels

_GLOW = 0.6  # its reach, as a share of the PSF's extent
# The drop beside a clipped area, over the steepest that an unclipped edge has: for any area, and
# for one no larger than a point's image.
_GLARING, _GLARING_POINT = 1.0, 0.4


@frozen(eq=False)
class Bounded(Selection):
    """Also holds lower bounds, which have no weight in `weights` but their own in `bounds`."""

    bounds: Floats

    def pull(self, trust: float) -> Callable[[Floats], Floats]:
        measured, bounded = super().pull(trust), Selection(self.bounds).pull(trust)
        return lambda r: measured(r) + bounded(np.maximum(r, 0))


def find_glare(pixels: Pixels, top: float, psf: Floats) -> Mask | None:
    """The lamps of a page or a volume, with their glow."""
    hidden = pixels.hidden()
    light = np.where(False if hidden is None else hidden, 0, pixels.values.max(axis=-1))
    is_clipped = light == top
    areas, count = ndimage.label(is_clipped)
    rim = ndimage.binary_dilation(is_clipped) & ~is_clipped & (True if hidden is None else ~hidden)
    if not rim.any():
        return None
    owners = ndimage.maximum_filter(areas, 3)[rim]
    drops = np.bincount(owners, top - light[rim], count + 1) / np.maximum(
        np.bincount(owners, None, count + 1), 1
    )
    # An edge from the darkest to the top, blurred, drops at most this much in a pixel.
    lines = (
        psf.swapaxes(0, axis).reshape(len(psf.swapaxes(0, axis)), -1) for axis in range(psf.ndim)
    )
    steepest = (top - light.min()) * min(line.sum(axis=1).max() for line in lines)
    extent = extent_of(psf)
    is_point = np.bincount(areas.ravel()) <= math.prod(extent)
    is_lamp = drops > np.where(is_point, _GLARING_POINT, _GLARING) * steepest
    if not is_lamp[1:].any():
        return None
    sides = [2 * math.ceil(_GLOW * (reach - 1)) + 1 for reach in extent]
    return np.asarray(ndimage.maximum_filter(is_lamp[areas] & is_clipped, sides))
