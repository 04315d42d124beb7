"""The standard deviation of the Gaussian bulk of some values, whatever their outliers."""

from typing import TypeVar

import numpy as np

from tl1cli.core.arrays import Floats

_Deviation = TypeVar("_Deviation", float, Floats)

_NORMAL_MAD = 0.6745  # the median of |x|, for a standard normal x


def robust_deviation(values: Floats, centre: float | None = None) -> float:
    """median(|values - centre|) / 0.6745, or 0 if no value is finite.

    Only finite values count. If `centre` is None, it is their median.
    """
    known = values[np.isfinite(values)]
    if not known.size:
        return 0.0
    distances = np.abs(known - (np.median(known) if centre is None else centre))
    return deviation_from_mad(float(np.median(distances)))


def deviation_from_mad(mad: _Deviation) -> _Deviation:
    """The standard deviation of Gaussian values with this median absolute deviation."""
    return mad / _NORMAL_MAD
