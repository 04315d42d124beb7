"""Blurs, sums and minima over each pixel's neighbourhood.

All of them take (..., Y, X) arrays and keep the shape. They filter along the last two axes only, so
each 2-D *page* is filtered by itself. The *width* of a Gaussian is its standard deviation, and the
*reach* of a filter is its radius, both in pixels.

The linear filters are symmetric and separable. Each is given by the *taps* of its 1-D kernel from
the centre outwards, so that the taps (3, 2, 1) stand for the kernel (1, 2, 3, 2, 1).
"""

import math

import numpy as np

from tl1cli.core import kernels
from tl1cli.core.arrays import Floats

_GAUSSIAN_CUTOFF = 3  # standard deviations; the usual choice, which leaves out 0.3% of the weight


def local_mean(values: Floats, reach: int) -> Floats:
    """The mean over a box of side 2 reach + 1, taken twice, with mirrored borders.

    That is a triangular kernel, which extends 2 reach pixels to each side.
    """
    # A box of side n m is a box of side n convolved with a comb of m teeth that lie n apart. Taken
    # twice, the short box becomes a short triangle, and the comb gets teeth of height m, ..., 1.
    # Those two have far fewer nonzero taps than the whole triangle, and fewest if n is near m.
    side = 2 * reach + 1
    short_side = max(n for n in range(1, math.isqrt(side) + 1) if side % n == 0)
    teeth = side // short_side
    comb = np.zeros((teeth - 1) * short_side + 1)
    comb[::short_side] = np.arange(teeth, 0, -1)

    if short_side > 1:
        short_triangle = np.arange(short_side, 0, -1.0)
        values = _weighted_mean(values, short_triangle)
    return _weighted_mean(values, comb)


def gaussian(values: Floats, width: float, *, mirrors: bool = True) -> Floats:
    """A Gaussian blur with a standard deviation of `width` pixels.

    Beyond the borders lie mirror images of the page, or zeros if `mirrors` is false. A width of 0
    returns `values` itself, not a copy.
    """
    if not width:
        return values
    distances = np.arange(gaussian_reach(width) + 1)
    taps = np.exp(-np.square(distances / width) / 2)
    return _weighted_mean(values, taps, mirrors=mirrors)


def gaussian_reach(width: float) -> int:
    """How many pixels to each side `gaussian` reads, for this standard deviation.

    A part of an image needs a margin this wide, to be blurred as it is within the whole.
    """
    return int(_GAUSSIAN_CUTOFF * width + 0.5)


def box_sums(values: Floats, reach: int) -> Floats:
    """The sum over the square of side 2 reach + 1 around each pixel, with zeros beyond the page.

    A reach of 0 returns `values` itself, not a copy.
    """
    if not reach:
        return values
    return _filtered(values, np.ones(reach + 1), mirrors=False)


def darkest_nearby(values: Floats) -> Floats:
    """The minimum over the 15x15 square around each pixel, ignoring NaN and what is off the page.

    Along each axis, a pass takes the least of a value and the two that lie `step` away. The radius
    that is covered thus grows from 0 to 1, 3 and 7 pixels.

    Taken of a noisy image, it is the floor below which no pixel of the corrected result may fall.
    """
    for axis in (-2, -1):
        minima = values.swapaxes(axis, 0)  # a view with that axis first
        for step in (1, 2, 4):
            wider = minima.copy(order="K")
            np.fmin(wider[step:], minima[:-step], out=wider[step:])
            np.fmin(wider[:-step], minima[step:], out=wider[:-step])
            minima = wider
        values = minima.swapaxes(axis, 0)
    return values


def _weighted_mean(values: Floats, taps: Floats, *, mirrors: bool = True) -> Floats:
    """`values` filtered with these taps, after the kernel is scaled to a sum of 1."""
    kernel_sum = 2 * taps.sum() - taps[0]  # all taps but the central one occur twice
    return _filtered(values, taps / kernel_sum, mirrors=mirrors)


def _filtered(values: Floats, taps: Floats, *, mirrors: bool) -> Floats:
    """`values` convolved along Y and then along X with the symmetric kernel of these taps.

    Beyond the borders lie mirror images of the page, or zeros if `mirrors` is false.
    """
    if values.dtype == np.float32 and values.size and kernels.available():
        from tl1cli.core.kernels import _blur

        rows, columns = values.shape[-2:]
        result = np.empty(values.shape, np.float32)
        pages = np.ascontiguousarray(values)
        _blur.blur(pages, result, taps.astype(np.float32), rows, columns, mirrors)
        return result

    from scipy import ndimage  # slow to import

    kernel = np.concatenate([taps[:0:-1], taps])
    mode = "reflect" if mirrors else "constant"
    for axis in (-2, -1):
        values = ndimage.correlate1d(values, kernel, axis, mode=mode)
    return values
