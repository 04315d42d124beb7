"""A denoiser's error, estimated without the clean image.

Stein's unbiased risk estimate for u = denoise(f) under white Gaussian noise is

    |u - f|^2 + 2 sigma^2 div u - n sigma^2.

The divergence comes from a second run on a randomly nudged f (Ramani, Blu and Unser 2008).
"""

import hashlib
import math

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.methods.mosaic import Mosaic

# In noise levels. A nonconvex penalty makes pixels jump, which a tiny nudge would never see.
NUDGE = 0.15
# With fewer, the estimate is worse than a guess.
FEWEST_PIXELS = 1000


def random_signs(shape: tuple[int, ...]) -> Floats:
    """The same ones at each call. From a hash, since NumPy's generators load slowly."""
    count = math.prod(shape)
    stream = np.frombuffer(hashlib.shake_128().digest(count // 8 + 1), np.uint8)
    return np.asarray(np.unpackbits(stream, count=count).reshape(shape) * np.float32(2) - 1)


class RiskEstimate:
    def __init__(
        self, mosaic: Mosaic, plane: int, sigma: float, probe: Floats | None = None
    ) -> None:
        """For correlated noise, `probe` is random with that correlation, in units of sigma."""
        self.noisy: Floats = mosaic.planes[plane]
        self._sigma = sigma
        self._weights = mosaic.counted / max(mosaic.counted.sum(), 1)
        probe = random_signs(self.noisy.shape) if probe is None else probe
        probe = probe * np.sqrt(mosaic.noise_share)
        self.nudged: Floats = self.noisy + NUDGE * sigma * probe
        self._probe = probe * (2 / NUDGE)

    def __call__(self, from_noisy: Floats, from_nudged: Floats) -> float:
        """The mean squared error in units of sigma^2, plus a constant."""
        removed = (from_noisy - self.noisy) / self._sigma
        response = (from_nudged - from_noisy) / self._sigma
        terms = removed * removed + self._probe * response
        return float(np.sum(terms * self._weights, dtype=np.float64))
