"""Going between pages and copies of half their height and width.

That is one level of a Laplacian pyramid (Burt and Adelson 1983). The half holds a page's *coarse*
band, and the page less the doubled half is its *fine* band. Pages lie on the last two axes.
"""

import numpy as np

from tl1cli.core import kernels
from tl1cli.core.penalties import Floats


def halved(pages: Floats) -> Floats:
    """The means of 2 x 2 pixels. An odd side repeats its last line."""
    height, width = pages.shape[-2:]
    if height % 2 or width % 2:
        leading = [(0, 0)] * (pages.ndim - 2)
        pages = np.pad(pages, [*leading, (0, height % 2), (0, width % 2)], "edge")
    rows = pages[..., ::2, :] + pages[..., 1::2, :]
    means: Floats = rows[..., ::2] + rows[..., 1::2]
    means *= 0.25
    return means


def halved_map(factors: Floats | None) -> Floats | None:
    """For a smooth map of weights or levels, every other pixel will do."""
    return None if factors is None else factors[..., ::2, ::2]


def halved_spectrum(levels: Floats) -> Floats:
    """The (C, 8, 8) noise levels of a half.

    The lower frequencies become the whole range, and a mean of four has half their deviation.
    """
    return levels[:, :4, :4].repeat(2, axis=1).repeat(2, axis=2) / 2


def doubled(halves: Floats, shape: tuple[int, ...]) -> Floats:
    """To pages of the height and width that `shape` ends in.

    Along each axis a pixel splits in two by the slope between its neighbours, which keeps its mean
    and blurs less than linear interpolation (average interpolation; Donoho 1994).
    """
    for axis in (-1, -2):
        places = np.arange(halves.shape[axis])
        before, after = (halves.take(places + step, axis, mode="clip") for step in (-1, 1))
        rise = (after - before) / 8
        pairs = np.stack([halves - rise, halves + rise], axis)
        longer = list(halves.shape)
        longer[axis] *= 2
        halves = pairs.reshape(longer)
    return halves[..., : shape[-2], : shape[-1]]


def rebuild(page: Floats, half: Floats, denoised: Floats, limits: Floats, out: Floats) -> None:
    """Writes a page from its `denoised` half, and what stands out of the noise in its fine band.

    A fine value x is shrunk by the garrote, x max(1 - limit^2 / x^2, 0) (Gao 1998), so that a
    sharp edge stays sharp. `half` and `limits` have the half's size, and the limits are above 0.
    """
    height, width = page.shape
    if out.dtype == np.float32 and kernels.available():
        from tl1cli.core.kernels import _halving

        page, half, denoised, limits = (
            np.ascontiguousarray(each, np.float32) for each in (page, half, denoised, limits)
        )
        _halving.rebuild(page, half, denoised, limits, out, height, width)
        return
    fine = page - doubled(half, page.shape)
    limits = limits.repeat(2, axis=0).repeat(2, axis=1)[:height, :width]
    noise_share = np.square(limits / np.maximum(np.abs(fine), limits))
    out[:] = doubled(denoised, page.shape) + fine * (1 - noise_share)
