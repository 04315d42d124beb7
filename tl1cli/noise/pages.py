"""Measures how the noise of one page of a volume relates to that of the next.

A method that joins the pages needs to know whether their noise is independent, and whether it is
about equally strong. Both are read from the finest diagonal detail, which is mostly noise. A page
is one slice, and a noise level is a standard deviation.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.core.robust import robust_deviation

# All of these are set by judgement.
_MIN_CORRELATION = 0.25  # less counts as none: the estimate itself strays about half this far
_MAX_STEADY_RATIO = 1.6  # between the noise levels of neighbouring pages
_STEADY_QUANTILE = 0.75  # the share of the pairs of pages that must keep within that ratio
_MIN_SHARED_PIXELS = 200  # for the levels of two pages to be compared


class BetweenPages(NamedTuple):
    """How the noise of neighbouring pages is related. By default it is independent, and alike."""

    correlation: float = 0.0
    """The correlation of the noise at one place in neighbouring pages, as resampling or a fixed
    pattern causes it; 0 if it is slight or negative."""
    is_steady: bool = True
    """Whether neighbouring pages are about as noisy as each other."""

    @classmethod
    def of(cls, stack: Floats, counted: Floats, sigma: float) -> "BetweenPages":
        """Measures a (pages, h, w) stack, on the pixels at which `counted` is positive.

        `sigma` is the noise level at the highest frequencies, or 0 if it is not known. For noise
        of level s with the correlation r, the difference of two pages has the variance
        2 s^2 (1 - r). So r = 1 - (d / s)^2, where d is that difference's level over sqrt(2).
        """
        # (a - b - c + d) / 2 for each square [[a, b], [c, d]], which keeps white noise's level.
        detail = np.diff(np.diff(stack, axis=1), axis=2) / 2
        is_usable = (counted[:, 1:, 1:] > 0) & (detail != 0)  # constant areas hold no noise
        is_shared = is_usable[1:] & is_usable[:-1]  # by each page and the next
        if not is_shared.any():
            return cls()

        level = _deviation(detail[1:][is_shared])
        if sigma:
            # Texture raises s but cancels in the difference, and so would pass for correlation.
            level = min(level, sigma)
        independent_level = _deviation(np.diff(detail, axis=0)[is_shared]) / math.sqrt(2)
        correlation = 1 - (independent_level / level) ** 2
        return cls(
            correlation=correlation if correlation > _MIN_CORRELATION else 0,
            is_steady=_is_steady(detail, is_shared),
        )


def _is_steady(detail: Floats, is_shared: NDArray[np.bool_]) -> bool:
    """Whether, in 3/4 of the pairs of neighbouring pages, the noise levels are alike.

    `detail` is (pages, h, w). `is_shared[z]` marks the pixels on which page z is compared with page
    z + 1. If no pair has enough of them, the answer is True.
    """
    log_ratios = []
    for page, shared in enumerate(is_shared):
        if shared.sum() > _MIN_SHARED_PIXELS:
            ratio = _deviation(detail[page][shared]) / _deviation(detail[page + 1][shared])
            log_ratios.append(abs(math.log(ratio)))
    if not log_ratios:
        return True
    return bool(np.quantile(log_ratios, _STEADY_QUANTILE) < math.log(_MAX_STEADY_RATIO))


def _deviation(detail: Floats) -> float:
    """The robust standard deviation of values whose true mean is 0."""
    return robust_deviation(detail, centre=0)
