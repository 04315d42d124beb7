"""Spatially correlated noise, as cameras leave it after demosaicing and compression.

Such noise has almost nothing at the highest frequencies, so a white-noise estimate misses it.
It is told from texture by the spectrum of the flattest blocks: going to lower frequencies,
noise rises steeply and then levels off, while texture keeps rising.
"""

from typing import NamedTuple

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.noise.blocks import blocks, power_spectra

_SIDE = 32
_RADIUS = np.hypot(*np.indices((_SIDE, _SIDE))).ravel()
_BANDS = [(low <= _RADIUS) & (high > _RADIUS) for low, high in ((24, 64), (6, 12), (3, 6))]
_BAND_MEANS = np.array([band / band.sum() for band in _BANDS], np.float32).T


class NoiseBands(NamedTuple):
    """Amplitudes at periods of 2-3, 5-10 and 10-20 pixels, as shares of the image's spread."""

    fine: float
    middle: float
    coarse: float

    @property
    def sigma(self) -> float:
        """The standard deviation per pixel, for a camera's usual spectrum."""
        return 0.55 * self.middle

    def look_like_compressed_noise(self) -> bool:
        """White noise of level `middle`, whose highest frequencies a JPEG has thinned out."""
        return self.coarse < 1.15 * self.middle and self.middle < 0.15

    def look_like_camera_noise(self) -> bool:
        if not self.middle > 2.6 * self.fine > 0:
            return False
        growth = self.coarse / self.middle
        if self.middle / self.fine < 1.4 * growth**3:  # no knee: a power law
            return False
        # The more it would remove, the plainer the plateau must be.
        return any(
            growth < most_growth and self.middle < most_level
            for most_growth, most_level in ((1.6, 0.03), (1.35, 0.1), (1.2, 0.25))
        )


def noise_bands(plane: Floats) -> NoiseBands | None:
    """Of the flattest tenth of an (N, h, w) plane, with NaN where unusable; None if too small."""
    power = power_spectra(blocks(plane, _SIDE, _SIDE // 2)) @ _BAND_MEANS
    power = power[~np.isnan(power[:, 0])]
    if len(power) < 9:
        return None
    count = max(len(power) // 10, 5)
    flattest = power[np.argsort(power[:, 1] + power[:, 2])[:count]]
    return NoiseBands(*np.sqrt(np.sort(flattest, axis=0)[count // 2]).tolist())
