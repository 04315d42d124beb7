"""The level of white noise, after Ponomarenko et al. (2007).

In an 8x8 DCT block of white noise, low and high frequencies are independent. So the low ones
can pick out the blocks with no structure, without biasing the high ones that give the level.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tl1cli.auto.blocks import blocks, power_spectra
from tl1cli.auto.sample import variance_left
from tl1cli.core.penalties import Floats

SIDE = 8
_FREQUENCY = np.add.outer(np.arange(SIDE), np.arange(SIDE)).ravel()
_LOW, _HIGH = (_FREQUENCY > 0) & (_FREQUENCY < SIDE), _FREQUENCY >= SIDE
_FLATTEST_SHARE = 0.004
_FEWEST_BLOCKS = 32


def white_levels(planes: Floats, clipped: Floats) -> list[float]:
    """The standard deviation before clipping, per plane; 0 if too little is left to tell.

    `planes` is (C, N, h, w) with NaN where unusable, and `clipped` is `Sample.clipped`.
    """
    stride = min(max(round(math.sqrt(clipped.size / 8000)), 1), 4)
    left = variance_left(blocks(clipped, SIDE, stride).reshape(-1, SIDE**2).mean(axis=1))
    left[left < 0.15] = np.nan  # mostly saturated
    return [_level(power_spectra(blocks(plane, SIDE, stride)), left) for plane in planes]


def _level(power: Floats, left: Floats) -> float:
    structure = power @ (_LOW / _LOW.sum()).astype(np.float32) / left
    usable = int(np.count_nonzero(~np.isnan(structure)))
    if usable < max(0.01 * len(structure), 1):
        return 0.0
    count = min(max(round(_FLATTEST_SHARE * usable), _FEWEST_BLOCKS), usable)
    flattest = structure <= np.partition(structure, count - 1)[count - 1]  # NaN sorts last

    def high_frequency_variance(chosen: NDArray[np.bool_]) -> float:
        per_frequency = np.sort(power[chosen].sum(axis=0)[_HIGH]) / left[chosen].sum()
        middle = len(per_frequency) // 2
        return float(per_frequency[middle - 1 : middle + 1].mean())

    # The flattest few give a first level. Then every block that looks like such noise has a say.
    # Clipped noise is not Gaussian, and a strict choice among its blocks would favour quiet ones.
    allowance = 0.85 + 2 * (1 - left)
    variance = high_frequency_variance(flattest)
    for _ in range(2):
        variance = high_frequency_variance(flattest | (structure < allowance * variance))
    return math.sqrt(variance)
