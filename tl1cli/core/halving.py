"""Reduces pages to half their height and width, and enlarges them again.

That is one step of a Laplacian pyramid (Burt and Adelson 1983). It splits a page into two bands of
spatial frequency:

    half = halved(page)                 the coarse band
    fine = page - doubled(half)         the fine band

A *page* is a 2-D image, on the last two axes of an array. A *level* is a noise standard deviation.
"""

import numpy as np

from tl1cli.core import kernels
from tl1cli.core.arrays import Floats


def halved(pages: Floats) -> Floats:
    """The mean of each 2x2 square of (..., Y, X) pages. An odd side first repeats its last line."""
    height, width = pages.shape[-2:]
    if height % 2 or width % 2:
        unpadded_axes = [(0, 0)] * (pages.ndim - 2)
        pages = np.pad(pages, [*unpadded_axes, (0, height % 2), (0, width % 2)], "edge")
    row_pairs = pages[..., ::2, :] + pages[..., 1::2, :]
    means: Floats = row_pairs[..., ::2] + row_pairs[..., 1::2]
    means *= 0.25
    return means


def halved_map(factors: Floats | None) -> Floats | None:
    """A map of weights or noise levels at the size of `halved`, or None if there is no map.

    Such maps are smooth, so a view of every second pixel serves as well as the means.
    """
    return None if factors is None else factors[..., ::2, ::2]


def halved_spectrum(levels: Floats) -> Floats:
    """The approximate noise spectrum of halved pages, from that of the full-sized ones.

    Both are (C, 8, 8): each channel's level at each frequency of an orthonormal 8x8 DCT. Halving
    stretches the lowest 4x4 frequencies over the whole range. It also halves the levels, as a mean
    of four pixels does to white noise. The result is for denoising at half size.
    """
    lowest = levels[:, :4, :4]
    stretched = lowest.repeat(2, axis=1).repeat(2, axis=2)
    return stretched / 2


def doubled(halves: Floats, shape: tuple[int, ...]) -> Floats:
    """Halved pages, enlarged twofold and cropped to the height and width that `shape` ends in.

    This is average interpolation (Donoho 1994). The four pixels that come from one keep its value
    as their mean, and it blurs less than linear interpolation does.
    """
    enlarged = _doubled_along(_doubled_along(halves, axis=-1), axis=-2)
    height, width = shape[-2:]
    return enlarged[..., :height, :width]


def _doubled_along(values: Floats, axis: int) -> Floats:
    """`values` with each v[i] along this (negative) axis split into v[i] - rise and v[i] + rise.

    The slope at i is (v[i + 1] - v[i - 1]) / 2, and the new pixels lie a quarter of a step to each
    side, so rise = (v[i + 1] - v[i - 1]) / 8. Beyond the ends, the end values repeat.
    """
    indices = np.arange(values.shape[axis])
    before = values.take(indices - 1, axis, mode="clip")
    after = values.take(indices + 1, axis, mode="clip")
    rise = (after - before) / 8
    # The axis becomes (length, 2), so the reshape interleaves the two new pixels of each value.
    pairs = np.stack([values - rise, values + rise], axis)
    doubled_shape = list(values.shape)
    doubled_shape[axis] *= 2
    return pairs.reshape(doubled_shape)


def rebuild(
    page: Floats, half: Floats, denoised: Floats, half_thresholds: Floats, out: Floats
) -> None:
    """Writes to `out` a denoised page: its denoised coarse band, plus its thresholded fine band.

    `page` is the noisy (Y, X) page, `half` is `halved(page)`, and `denoised` is that half after
    denoising. `half_thresholds` holds a threshold above 0 for each pixel of the half, which serves
    for the four pixels of the page that it stands for. Then

        fine = page - doubled(half)
        out  = doubled(denoised) + fine max(1 - threshold^2 / fine^2, 0).

    That shrinkage is the non-negative garrote (Gao 1998). It removes values below the threshold
    and hardly changes large ones, so a sharp edge stays sharp. Chroma that was denoised at half
    size, to save time, returns to its full size in this way.
    """
    height, width = page.shape
    if out.dtype == np.float32 and kernels.available():
        from tl1cli.core.kernels import _halving

        page, half, denoised, half_thresholds = (
            np.ascontiguousarray(each, np.float32)
            for each in (page, half, denoised, half_thresholds)
        )
        _halving.rebuild(page, half, denoised, half_thresholds, out, height, width)
        return

    fine = page - doubled(half, page.shape)
    thresholds = half_thresholds.repeat(2, axis=0).repeat(2, axis=1)[:height, :width]
    # min(threshold^2 / fine^2, 1), without a division by 0
    removed_share = np.square(thresholds / np.maximum(np.abs(fine), thresholds))
    out[:] = doubled(denoised, page.shape) + fine * (1 - removed_share)
