"""What kind of noise a sample has, and how much."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.noise.camera_noise import noise_bands
from tl1cli.noise.noiseless import survey
from tl1cli.noise.white_noise import SIDE, level_between_gaps, white_noise
from tl1cli.pixels.sample import Sample
from tl1cli.settings import NoiseKind

# Rounding alone leaves 0.29 grey levels, which cannot be removed from a rounded image.
_ROUNDING = 0.35
# Differences below this share of the values are float32's own.
_PRECISION = 4e-6
# Correlated noise leaves next to no block that looks white.
_PLAINLY_WHITE = 0.02


@dataclass(frozen=True)
class Noise:
    kind: Literal["white", "camera"]
    levels: tuple[float, ...]
    """The standard deviation in each plane; 0 where there is nothing to remove."""
    sigma: float
    """One level for the image: the root mean square of those."""


def is_measurable(shape: tuple[int, ...]) -> bool:
    return min(shape[-2:]) >= SIDE


def measure_noise(sample: Sample, kind: NoiseKind, sigma: float | None = None) -> Noise:
    """Estimates whichever of the kind and the level is not given."""
    count = len(sample.channels)
    assumed: Literal["white", "camera"] = "camera" if kind == "camera" else "white"
    if not sample.spread or not is_measurable(sample.channels.shape):
        return Noise(assumed, (sigma or 0.0,) * count, sigma or 0.0)

    noiseless, quantum = survey(sample)
    planes = sample.planes / sample.spread
    planes[:, noiseless] = np.nan
    white = white_noise(planes, sample.clipped)
    levels = [each.level for each in white]
    if not any(levels) and np.isnan(sample.channels[0]).any() and noiseless.mean() < 0.5:
        levels = [level_between_gaps(plane) for plane in planes]
    floor = max(_ROUNDING * quantum / sample.spread, _PRECISION * _typical_size(planes))
    levels = [level * sample.spread if level > floor else 0.0 for level in levels]

    is_white = levels[0] > 0 and white[0].support > _PLAINLY_WHITE
    may_be_correlated = kind == "camera" or (kind == "auto" and not is_white)
    if may_be_correlated and (bands := noise_bands(planes[0])):
        # Cameras and JPEG smooth chroma so hard that it cannot be measured; luma stands in.
        if kind == "camera" or bands.look_like_camera_noise():
            sigma = bands.sigma * sample.spread if sigma is None else sigma
            return Noise("camera", (sigma,) * count, sigma)
        if bands.look_like_compressed_noise() and bands.middle > 2 * floor:
            levels = [bands.middle * sample.spread] * count

    measured = math.hypot(*levels) / math.sqrt(count)
    if sigma is None:
        return Noise(assumed, tuple(levels), measured)
    # Channels that share their noise, as in a grey picture stored as RGB, put it all into luma.
    is_shared = is_white and min(levels) < 0.5 * levels[0]
    shares = [level / measured if is_shared else 1 for level in levels]
    return Noise(assumed, tuple(sigma * share for share in shares), sigma)


def _typical_size(planes: Floats) -> float:
    """The upper quartile of |value|, which a stray extreme does not move."""
    sizes = np.abs(planes[0, :, ::7, ::7])
    known = np.sort(sizes[~np.isnan(sizes)])
    return float(known[3 * len(known) // 4]) if len(known) else 0.0
