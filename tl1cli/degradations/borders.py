"""The borders of a blurred picture.

The solver convolves by FFT, and so periodically. But a real picture has received light from beyond
its borders, not from the opposite side. So the grid gets a margin of unknown pixels, which are
solved for with the rest (Almeida and Figueiredo 2013). Only a blur that was itself simulated by FFT
needs none.

A *line* is the pixels at one index along an axis: a row, a column, or a slice of a volume.
"""

import math

import numpy as np
from scipy import fft

from tl1cli.core.arrays import Floats
from tl1cli.pixels.regions import Region

_SPARE_LINES = 3  # in a margin, beyond the PSF's size; set by judgement
# The two factors in the test of `wraps_around`.
_SEAM_CHANCE_FACTOR = 1.3  # allows for chance; set by judgement
_SEAM_DETAIL_FACTOR = 4  # photographs that do not wrap around would need 15 or more to pass


def with_margin(planes: Floats, psf_shape: tuple[int, ...]) -> Floats:
    """(C, ...) planes with a margin on every side, which holds a first guess at the scene there."""
    for axis, psf_size in enumerate(psf_shape, 1):
        planes = _with_margin_along(planes, axis, psf_size)
    return planes


def inside_margin(grid_shape: tuple[int, ...], picture_shape: tuple[int, ...]) -> Region:
    """Where the picture lies in the grid that `with_margin` made of it."""
    lengths = zip(grid_shape, picture_shape, strict=True)
    return tuple(slice((grid - own) // 2, (grid + own) // 2) for grid, own in lengths)


def _with_margin_along(planes: Floats, axis: int, psf_size: int) -> Floats:
    """The planes with a margin along one axis, half of it before them and half after.

    On the periodic grid the two halves join, and fade linearly from the last line to the first. The
    margin is widened until the whole length is one for which the FFT is fast.
    """
    length = planes.shape[axis]
    # The margin keeps the two borders a PSF apart. To save time it is cut short for a PSF that is
    # about as large as the picture, whose far tails are faint.
    width_limit = math.ceil(max(psf_size, length) / 2)
    least_width = min(psf_size + _SPARE_LINES, width_limit)
    width = fft.next_fast_len(length + least_width, real=True) - length
    width_after = width - width // 2

    last_line = planes.take(-1, axis)
    first_line = planes.take(0, axis)
    fade = np.linspace(last_line, first_line, width + 2, axis=axis)  # with those two at its ends
    _, after, before, _ = np.split(fade, [1, 1 + width_after, 1 + width], axis)
    return np.concatenate([before, planes, after], axis, dtype=planes.dtype)


def wraps_around(plane: Floats, noise_level: float) -> bool:
    """Whether opposite borders join as smoothly as neighbouring lines do, along every axis.

    They do if the blur was periodic. `seam` is the mean squared step from the last line to the
    first, and `beside` the larger of those of the two steps next to it. With sigma the noise's
    standard deviation `noise_level`, the test is

        seam <= 1.3 beside + 4 max(beside - 2 sigma^2, 0).
    """
    for axis, length in enumerate(plane.shape):
        if length < 4:  # too short to have two lines on each side of the seam
            return False
        lines = plane.take([-2, -1, 0, 1], axis, mode="wrap")
        squared_steps = np.square(np.diff(lines, axis=axis))
        # A row for each of the three steps between those lines, averaged over its pixels.
        before, seam, after = squared_steps.swapaxes(0, axis).reshape(3, -1).mean(axis=1)
        beside = max(before, after)
        detail_beside = max(beside - 2 * noise_level**2, 0)  # a step has the noise of two pixels
        if seam > _SEAM_CHANCE_FACTOR * beside + _SEAM_DETAIL_FACTOR * detail_beside:
            return False
    return True
