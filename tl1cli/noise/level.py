"""The level of even noise at the highest frequencies, after Ponomarenko et al. (2007).

In an 8x8 DCT block of white noise, low and high frequencies are independent. So the low ones
can pick out the blocks with no structure, without biasing the high ones that give the level.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.noise.blocks import (
    HIGH,
    LOW,
    SIDE,
    band_means,
    blocks,
    means,
    median,
    power_spectra,
    stride_for,
)
from tl1cli.noise.clipping import variance_left

_PREVAILING_SHARE = 0.1
_BLOCKS = 10_000
_FLATTEST_SHARE = 0.004
_FEWEST_BLOCKS = 32


class Level(NamedTuple):
    sigma: float
    """The standard deviation before clipping; 0 if too little of the image is usable."""
    support: float
    """The share of the blocks that hold this noise and nothing else."""


def measure_levels(planes: Floats, clipped: Floats | None) -> list[Level]:
    """Per plane of (C, N, h, w), which is NaN where unusable. `clipped` is `Sample.clipped`."""
    stride = stride_for(planes[0], _BLOCKS)
    left = np.ones(1, np.float32)
    if clipped is not None:
        left = variance_left(means(blocks(clipped, SIDE, stride)))
        left[left < 0.15] = np.nan  # mostly saturated
    powers = (power_spectra(blocks(plane, SIDE, stride)) for plane in planes)
    return [_measure(power, np.broadcast_to(left, len(power))) for power in powers]


def _measure(power: Floats, left: Floats) -> Level:
    structure, grain = band_means(power, LOW, HIGH) / left
    usable = int(np.count_nonzero(~np.isnan(structure)))
    energy = (structure + grain) / 2
    plain = np.sort(energy[structure < grain])
    is_prevailing = len(plain) > _PREVAILING_SHARE * usable
    # A few blocks may be the corners of a drawing, unless they plainly look like noise.
    if usable < max(0.01 * len(structure), 1) and not (is_prevailing and len(plain) > 4):
        return Level(0, 0)

    # Where much of the image is plain noise, a quieter part (a colour bar, a scanner's lid)
    # must not set the level for the rest.
    prevailing = float(plain[len(plain) // 2]) if is_prevailing else 0
    structure[energy < 0.45 * prevailing] = np.nan

    def high_frequency_variance(chosen: NDArray[np.bool_]) -> float:
        per_frequency = power[chosen].sum(axis=0)[HIGH] / left[chosen].sum()
        return float(median(per_frequency))

    # The flattest few give a first level. Then every block that looks like such noise has a say.
    # Clipped noise is not Gaussian, and a strict choice among its blocks would favour quiet ones.
    count = max(round(_FLATTEST_SHARE * usable), _FEWEST_BLOCKS)
    flattest = structure <= np.fmax.reduce(np.sort(structure)[:count])  # NaN sorts last
    allowance = 0.85 + 2 * (1 - left)
    variance = max(high_frequency_variance(flattest), 0.8 * prevailing)
    for _ in range(2):
        noise_like = structure < allowance * variance
        variance = high_frequency_variance(flattest | noise_like)
    return Level(math.sqrt(variance), int(noise_like.sum()) / usable)


def level_between_gaps(plane: Floats) -> float:
    """A rougher level, from 2x2 blocks, for an (N, h, w) plane too riddled with NaN for 8x8."""
    twist = np.abs(np.diff(np.diff(plane, axis=1), axis=2)) / 2
    known = twist[~np.isnan(twist)]
    enough = len(known) > 0.2 * np.count_nonzero(~np.isnan(plane)) + 64
    return float(median(known)) / 0.6745 if enough else 0.0  # the median of |N(0, 1)|
