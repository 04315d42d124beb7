"""The level of white noise, after Ponomarenko et al. (2007).

In an 8x8 DCT block of white noise, low and high frequencies are independent. So the low ones
can pick out the blocks with no structure, without biasing the high ones that give the level.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.noise.blocks import blocks, power_spectra
from tl1cli.pixels.sample import variance_left

SIDE = 8
_FREQUENCY = np.add.outer(np.arange(SIDE), np.arange(SIDE)).ravel()
_LOW, _HIGH = (_FREQUENCY > 0) & (_FREQUENCY < SIDE), _FREQUENCY >= SIDE
_BAND_MEANS = np.array([_LOW / _LOW.sum(), _HIGH / _HIGH.sum()], np.float32).T
_PREVAILING_SHARE = 0.1
_BLOCKS = 10_000
_FLATTEST_SHARE = 0.004
_FEWEST_BLOCKS = 32


class WhiteNoise(NamedTuple):
    level: float
    """The standard deviation before clipping; 0 if too little of the image is usable."""
    support: float
    """The share of the blocks that hold this noise and nothing else."""


def white_noise(planes: Floats, clipped: Floats) -> list[WhiteNoise]:
    """Per plane of (C, N, h, w), which is NaN where unusable. `clipped` is `Sample.clipped`."""
    stride = max(round(math.sqrt(clipped.size / _BLOCKS)), 1)
    left = variance_left(blocks(clipped, SIDE, stride).reshape(-1, SIDE**2).mean(axis=1))
    left[left < 0.15] = np.nan  # mostly saturated
    return [_measure(power_spectra(blocks(plane, SIDE, stride)), left) for plane in planes]


def _measure(power: Floats, left: Floats) -> WhiteNoise:
    structure, grain = (power @ _BAND_MEANS).T / left
    usable = int(np.count_nonzero(~np.isnan(structure)))
    if usable < max(0.01 * len(structure), 1):
        return WhiteNoise(0, 0)

    # Where much of the image is plain noise, a quieter part (a colour bar, a scanner's lid, the
    # dark of a photon count) must not set the level for the rest.
    energy = (structure + grain) / 2
    plain = np.sort(energy[structure < grain])
    prevailing = float(plain[len(plain) // 2]) if len(plain) > _PREVAILING_SHARE * usable else 0
    structure[energy < 0.45 * prevailing] = np.nan

    def high_frequency_variance(chosen: NDArray[np.bool_]) -> float:
        per_frequency = np.sort(power[chosen].sum(axis=0)[_HIGH]) / left[chosen].sum()
        middle = len(per_frequency) // 2
        return float(per_frequency[middle - 1 : middle + 1].mean())

    # The flattest few give a first level. Then every block that looks like such noise has a say.
    # Clipped noise is not Gaussian, and a strict choice among its blocks would favour quiet ones.
    count = max(round(_FLATTEST_SHARE * usable), _FEWEST_BLOCKS)
    flattest = structure <= np.fmax.reduce(np.sort(structure)[:count])  # NaN sorts last
    allowance = 0.85 + 2 * (1 - left)
    variance = max(high_frequency_variance(flattest), 0.8 * prevailing)
    for _ in range(2):
        noise_like = structure < allowance * variance
        variance = high_frequency_variance(flattest | noise_like)
    return WhiteNoise(math.sqrt(variance), int(noise_like.sum()) / usable)


def level_between_gaps(plane: Floats) -> float:
    """A rougher level, from 2x2 blocks, for an (N, h, w) plane too riddled with NaN for 8x8."""
    twist = np.abs(np.diff(np.diff(plane, axis=1), axis=2)) / 2
    known = twist[~np.isnan(twist)]
    enough = len(known) > 0.2 * np.count_nonzero(~np.isnan(plane)) + 64
    return float(np.median(known)) / 0.6745 if enough else 0.0  # the median of |N(0, 1)|
