"""How the noise of one page relates to that of the next, which a `NoiseModel` does not say."""

import math
from typing import NamedTuple

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.methods.mosaic import Mosaic
from tl1cli.methods.risk import random_signs
from tl1cli.noise.model import NoiseModel

_INDEPENDENT = 0.25  # the measure itself strays about half this far
_ALIKE = 1.6  # a ratio of levels
_NORMAL_MEDIAN = 0.6745  # of |x|, for a standard normal x


class PageNoise(NamedTuple):
    correlation: float
    """Between neighbouring pages, as resampling or a fixed pattern causes; 0 if it is slight."""
    is_steady: bool
    """Whether neighbouring pages are about as noisy as each other."""

    @classmethod
    def of(cls, trial: Mosaic, noise: NoiseModel) -> "PageNoise":
        """From the finest diagonal detail of each page, which is mostly noise."""
        detail = np.diff(np.diff(trial.planes[0], axis=1), axis=2) / 2
        is_used = (trial.counted[:, 1:, 1:] > 0) & (detail != 0)
        is_pair = is_used[1:] & is_used[:-1]
        if not is_pair.any():
            return cls(0, True)
        # Texture adds to the detail, and is alike from page to page.
        level = min(_deviation(detail[1:][is_pair]), noise.levels[0] or math.inf)
        fresh = _deviation(np.diff(detail, axis=0)[is_pair]) / math.sqrt(2)
        correlation = 1 - (fresh / level) ** 2
        jumps = [
            abs(math.log(_deviation(detail[z][both]) / _deviation(detail[z + 1][both])))
            for z, both in enumerate(is_pair)
            if both.sum() > 200
        ]
        is_steady = not jumps or np.quantile(jumps, 0.75) < math.log(_ALIKE)
        return cls(correlation if correlation > _INDEPENDENT else 0, bool(is_steady))

    def probe(self, shape: tuple[int, ...], noise: NoiseModel) -> Floats:
        """Random values that are correlated as luma's noise is, in units of its level."""
        probe = random_signs(shape)
        for z in range(1, len(probe)):
            probe[z] *= math.sqrt(1 - self.correlation**2)
            probe[z] += self.correlation * probe[z - 1]
        if noise.spectrum is None:
            return probe
        from scipy import fft  # slow to import

        spectrum = noise.spectrum[0] / np.float32(noise.levels[0])
        nearest = np.ix_(*(np.arange(n) * len(spectrum) // n for n in shape[1:]))
        shaped: Floats = fft.idctn(probe * spectrum[nearest], axes=(1, 2), norm="ortho")
        return shaped


def _deviation(values: Floats) -> float:
    return float(np.median(np.abs(values))) / _NORMAL_MEDIAN
