"""Blurs, sums and minima within each page, that is, over the last two axes."""

import math

import numpy as np

from tl1cli.core import kernels
from tl1cli.core.penalties import Floats

_GAUSSIAN_REACH = 3  # standard deviations


def local_mean(values: Floats, reach: int) -> Floats:
    """A box of this radius, applied twice."""
    # A box is a shorter one times a comb, and the two together have far fewer taps.
    width = 2 * reach + 1
    short = next(n for n in range(math.isqrt(width), 0, -1) if width % n == 0)
    comb = np.zeros(width - short + 1)
    comb[::short] = np.arange(width // short, 0, -1)
    return _blurred(_blurred(values, np.arange(short, 0, -1.0)) if short > 1 else values, comb)


def gaussian(values: Floats, width: float, *, mirrors: bool = True) -> Floats:
    """Beyond the borders lie mirror images, or else zeros."""
    if not width:
        return values
    distances = np.arange(gaussian_reach(width) + 1)
    return _blurred(values, np.exp(-np.square(distances / width) / 2), mirrors=mirrors)


def gaussian_reach(width: float) -> int:
    """How many pixels that blur reaches on each side."""
    return int(_GAUSSIAN_REACH * width + 0.5)


def box_sums(values: Floats, reach: int) -> Floats:
    """Over a square of this radius, as far as it lies on the page."""
    return _filtered(values, np.ones(reach + 1), mirrors=False) if reach else values


def darkest_nearby(values: Floats) -> Floats:
    """The least value in the 15x15 square around each pixel. NaN does not count."""
    for axis in (-2, -1):
        lines = values.swapaxes(axis, 0)
        for step in (1, 2, 4):  # each step doubles the width that is covered
            wider = lines.copy(order="K")
            np.fmin(wider[step:], lines[:-step], out=wider[step:])
            np.fmin(wider[:-step], lines[step:], out=wider[:-step])
            lines = wider
        values = lines.swapaxes(axis, 0)
    return values


def _blurred(values: Floats, taps: Floats, *, mirrors: bool = True) -> Floats:
    return _filtered(values, taps / (2 * taps.sum() - taps[0]), mirrors=mirrors)


def _filtered(values: Floats, taps: Floats, *, mirrors: bool) -> Floats:
    """`taps` run from the middle outwards. Beyond the borders lie mirror images, or else zeros."""
    if values.dtype == np.float32 and values.size and kernels.available():
        from tl1cli.core.kernels import _blur

        result = np.empty(values.shape, np.float32)
        pages, (height, width) = np.ascontiguousarray(values), values.shape[-2:]
        _blur.blur(pages, result, taps.astype(np.float32), height, width, mirrors)
        return result
    from scipy import ndimage  # slow to import

    both_sides = np.concatenate([taps[:0:-1], taps])
    for axis in (-2, -1):
        values = ndimage.correlate1d(
            values, both_sides, axis, mode="reflect" if mirrors else "constant"
        )
    return values
