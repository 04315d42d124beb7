"""The steps that only touch up a result."""

from dataclasses import dataclass

import numpy as np

from tl1cli.core.blur import gaussian, gaussian_reach, local_mean
from tl1cli.core.penalties import Floats
from tl1cli.pixels.block import Block, Footprint
from tl1cli.stages import Stage

WIDEST_BLUR = 20  # pixels: far beyond any use, and it bounds the cost of an absurd strength
_REACH = 7
_CHANCE = 3.0  # standard errors


@dataclass(frozen=True)
class BandLimit(Stage):
    """A last Gaussian blur of this width, as tuning/band_limit.py chooses it."""

    width: float

    @property
    def footprint(self) -> Footprint:
        reach = gaussian_reach(self.width)
        return Footprint(halo=(0, reach, reach))

    def inverse(self, result: Floats, block: Block) -> Floats:
        for page in block.pages():
            result[:, *page] = gaussian(result[:, *page], self.width)
        return result


@dataclass(frozen=True)
class Dilute(Stage):
    """Removes only this share of what the steps within it removed."""

    share: float

    def inverse(self, result: Floats, block: Block) -> Floats:
        result -= block.channels
        result *= self.share
        result += block.channels
        return result


@dataclass(frozen=True)
class KeepBrightness(Stage):
    """Gives each page back the brightness that strong coupling took from it.

    A flash, flicker or bleaching too faint to tell from noise in one pixel is plain over an area.
    """

    sigma: float
    """Of the noise at the lowest frequencies."""
    footprint = Footprint(halo=(0, 2 * _REACH, 2 * _REACH))

    def inverse(self, result: Floats, block: Block) -> Floats:
        for page in block.pages():
            result[:, *page] = self.restored(result[:, *page], block.channels[:, *page])
        return result

    def restored(self, denoised: Floats, noisy: Floats) -> Floats:
        """Adds the local mean of what was removed, where noise alone does not explain it."""
        lost = local_mean(noisy - denoised, _REACH)
        chance = (_CHANCE * self.sigma / (1.5 * (2 * _REACH + 1))) ** 2
        kept: Floats = lost * (1 - np.square(chance / np.maximum(lost * lost, chance)))
        return denoised + kept
