"""Luma as JPEG and published scores define it: ITU-R BT.601, full range."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_WEIGHTS = (0.299, 0.587, 0.114)


def to_luma(rgb: NDArray[Any]) -> NDArray[Any]:
    """Of floats, with the channels last."""
    return np.asarray(rgb @ np.array(_WEIGHTS, rgb.dtype))
