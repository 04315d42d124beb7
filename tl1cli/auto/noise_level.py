"""What kind of noise a sample has, and how much."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tl1cli.auto.camera_noise import noise_bands
from tl1cli.auto.noiseless import survey
from tl1cli.auto.sample import Sample
from tl1cli.auto.white_noise import SIDE, white_noise
from tl1cli.settings import NoiseKind

# Rounding alone leaves 0.29 grey levels, which cannot be removed from a rounded image.
_ROUNDING = 0.35
# Differences below this share of the image's spread are float32's own.
_PRECISION = 1e-6
# Correlated noise leaves next to no block that looks white.
_PLAINLY_WHITE = 0.02


@dataclass(frozen=True)
class Noise:
    kind: Literal["white", "camera"]
    levels: tuple[float, ...]
    """The standard deviation in each plane; 0 where there is nothing to remove."""

    @property
    def sigma(self) -> float:
        """One level for the image: the root mean square over its channels."""
        first = self.levels[0]
        if all(level == first for level in self.levels):
            return first
        return math.hypot(*self.levels) / math.sqrt(len(self.levels))


def is_measurable(height: int, width: int) -> bool:
    return min(height, width) >= SIDE


def measure_noise(sample: Sample, kind: NoiseKind, sigma: float | None = None) -> Noise:
    """Estimates whichever of the kind and the level is not given."""
    count = len(sample.channels)
    as_given = Noise("camera" if kind == "camera" else "white", (sigma or 0.0,) * count)
    is_settled = sigma is not None and kind != "auto"
    if is_settled or not sample.spread or not is_measurable(*sample.channels.shape[2:]):
        return as_given

    noiseless, quantum = survey(sample)
    planes = sample.planes / sample.spread
    planes[:, noiseless] = np.nan
    floor = max(_ROUNDING * quantum / sample.spread, _PRECISION)
    white = white_noise(planes, sample.clipped)
    is_white = white[0].level > floor and white[0].support > _PLAINLY_WHITE
    bands = (
        noise_bands(planes[0]) if kind == "camera" or (kind == "auto" and not is_white) else None
    )
    if bands and (kind == "camera" or bands.look_like_camera_noise()):
        # Cameras smooth chroma so hard that its blotches cannot be measured; luma stands in.
        return Noise("camera", (bands.sigma * sample.spread if sigma is None else sigma,) * count)
    if sigma is not None:
        return as_given
    levels = tuple(level * sample.spread if level > floor else 0.0 for level, _ in white)
    return Noise(as_given.kind, levels)
