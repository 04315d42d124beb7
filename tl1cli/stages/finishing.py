"""The steps that only touch up a result."""

import numpy as np

from tl1cli.core.blur import gaussian, gaussian_reach, local_mean
from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Block, Footprint
from tl1cli.pixels.colour import to_channels, to_luma_chroma
from tl1cli.stages import Stage

WIDEST_BLUR = 20  # pixels: far beyond any use, and it bounds the cost of an absurd strength
_REACH = 7
_CHANCE = 3.0  # standard errors


@frozen
class BandLimit(Stage):
    """A last Gaussian blur, as tuning/band_limit.py chooses it."""

    widths: tuple[float, ...]
    """For each plane. They differ only between luma and chroma."""

    @property
    def footprint(self) -> Footprint:
        reach = gaussian_reach(max(self.widths))
        return Footprint(halo=(0, reach, reach))

    def inverse(self, result: Floats, block: Block) -> Floats:
        for page in block.pages():
            result[:, *page] = self._blurred(result[:, *page])
        return result

    def _blurred(self, channels: Floats) -> Floats:
        if len(set(self.widths)) == 1:
            return gaussian(channels, self.widths[0])
        return to_channels(np.stack([*map(gaussian, to_luma_chroma(channels), self.widths)]))


@frozen
class PutBack(Stage):
    """Puts back this share of what the steps within it removed; of RGB, only its luma."""

    share: float

    def inverse(self, result: Floats, block: Block) -> Floats:
        removed = block.channels - result
        if len(removed) == 3:  # luma is the part that the three colours have in common
            removed = removed.mean(axis=0)
        removed *= self.share
        result += removed
        return result

    def undone(self, result: Floats, block: Block) -> Floats:
        """The result as it was before. The share must be below 1.

        Of a removed part r, (1 - share) r is still missing, and share r must go again.
        """
        return PutBack(-self.share / (1 - self.share)).inverse(result.copy(), block)


@frozen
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
