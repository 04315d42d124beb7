"""RGB as luma (brightness) and chroma (colour).

The methods use an orthonormal basis, in which white noise stays white and keeps its level:

    luma = (R + G + B) / sqrt(3)
    chroma 1 = (R - B) / sqrt(2)
    chroma 2 = (R - 2 G + B) / sqrt(6)

JPEG and published scores define luma otherwise, by ITU-R BT.601. That is `bt601_luma`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats

_RGB_TO_LUMA_CHROMA = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_BT601_WEIGHTS = (0.299, 0.587, 0.114)  # of R, G and B


def to_luma_chroma(channels: Floats) -> Floats:
    """Turns (3, ...) RGB into luma and two chroma planes. A single channel is returned as it is."""
    return _mix_planes(_RGB_TO_LUMA_CHROMA, channels)


def to_channels(planes: Floats) -> Floats:
    """Turns (3, ...) luma and chroma back into RGB. A single plane is returned as it is."""
    # The inverse of an orthonormal matrix is its transpose.
    return _mix_planes(_RGB_TO_LUMA_CHROMA.T, planes)


def bt601_luma(rgb: NDArray[Any]) -> NDArray[Any]:
    """The full-range BT.601 luma, 0.299 R + 0.587 G + 0.114 B, of (..., 3) floats."""
    return np.asarray(rgb @ np.array(_BT601_WEIGHTS, rgb.dtype))


def _mix_planes(matrix: Floats, planes: Floats) -> Floats:
    """The 3x3 matrix times each pixel of (3, ...) planes. A single plane is returned as it is."""
    if len(planes) == 1:
        return planes
    # j runs over the given planes, and i over those of the result.
    mixed: Floats = np.einsum("ij,j...->i...", matrix.astype(planes.dtype), planes)
    return mixed
