"""Gives each page back the brightness that strong coupling took from it.

A flash, flicker or bleaching too faint to tell from noise in one pixel is plain over an area.
"""

from dataclasses import dataclass

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.blur import local_mean

_REACH = 7
_CHANCE = 3.0  # standard errors


def with_levels(denoised: Floats, noisy: Floats, sigma: float) -> Floats:
    """Adds the local mean of what was removed, where noise alone does not explain it."""
    lost = local_mean(noisy - denoised, _REACH)
    chance = (_CHANCE * sigma / (1.5 * (2 * _REACH + 1))) ** 2
    restored: Floats = denoised + lost * (1 - np.square(chance / np.maximum(lost * lost, chance)))
    return restored


@dataclass(frozen=True)
class LevelKeeper:
    """The `Stabiliser` of noise that is even already. That of photon noise keeps levels too."""

    level: float
    """The noise at the lowest frequencies."""

    @classmethod
    def of(cls, noise: NoiseModel) -> "LevelKeeper":
        return cls(float(noise.by_frequency()[0, 0, 0]))

    def forward(self, channels: Floats, offset: float) -> Floats:
        return channels.copy()

    def inverse(self, denoised: Floats, channels: Floats, offset: float, sigma: float) -> Floats:
        return with_levels(denoised, channels, self.level)

    def variance(self, channels: Floats, offset: float, sigma: float) -> Floats:
        return np.ones_like(channels)
