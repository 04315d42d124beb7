"""How the noise of one page relates to that of the next."""

import math
from typing import NamedTuple

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.core.robust import robust_deviation

_INDEPENDENT = 0.25  # the measure itself strays about half this far
_ALIKE = 1.6  # a ratio of levels


class BetweenPages(NamedTuple):
    correlation: float = 0.0
    """Of neighbouring pages, as resampling or a fixed pattern causes; 0 if it is slight."""
    is_steady: bool = True
    """Whether neighbouring pages are about as noisy as each other."""

    @classmethod
    def of(cls, stack: Floats, counted: Floats, sigma: float) -> "BetweenPages":
        """From the finest diagonal detail of each page, which is mostly noise."""
        detail = np.diff(np.diff(stack, axis=1), axis=2) / 2
        is_used = (counted[:, 1:, 1:] > 0) & (detail != 0)
        is_pair = is_used[1:] & is_used[:-1]
        if not is_pair.any():
            return cls()
        # Texture adds to the detail, and is alike from page to page.
        level = min(_deviation(detail[1:][is_pair]), sigma or math.inf)
        fresh = _deviation(np.diff(detail, axis=0)[is_pair]) / math.sqrt(2)
        correlation = 1 - (fresh / level) ** 2
        jumps = [
            abs(math.log(_deviation(detail[z][both]) / _deviation(detail[z + 1][both])))
            for z, both in enumerate(is_pair)
            if both.sum() > 200
        ]
        is_steady = not jumps or np.quantile(jumps, 0.75) < math.log(_ALIKE)
        return cls(correlation if correlation > _INDEPENDENT else 0, bool(is_steady))


def _deviation(values: Floats) -> float:
    return robust_deviation(values, centre=0)
