"""The steps that make the noise the same at every brightness, and part colour into planes.

Denoising stabilises the variance. An operator mixes pixels linearly, which a curve would spoil, so
restoration weighs the pixels instead.
"""

from dataclasses import replace

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.noise.features import BLOCK
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Block, Footprint
from tl1cli.pixels.colour import to_channels, to_luma_chroma
from tl1cli.stages import Stage

_HEAVIEST = 5  # weight: the darkest pixels would otherwise count as exact


@frozen
class Stabilise(Stage):
    """The noise model's variance-stabilising transform, and its unbiased inverse."""

    noise: NoiseModel
    footprint = Footprint(halo=(0, 24, 24))

    def forward(self, block: Block) -> Block:
        assert self.noise.vst
        return replace(block, channels=self.noise.vst.forward(block.channels, block.units.offset))

    def inverse(self, result: Floats, block: Block) -> Floats:
        assert self.noise.vst
        result = result.astype(block.channels.dtype, copy=False)
        for page in block.pages():  # one at a time, since the inverse has many temporaries
            result[:, *page] = self.noise.vst.inverse(
                result[:, *page], block.channels[:, *page], block.units.offset, self.noise.sigma
            )
        return result


@frozen
class WeighByPlace(Stage):
    """Multiplies each pixel's weight by the typical noise level over the one on the map."""

    noise: NoiseModel
    footprint = Footprint(halo=(0, 32, 32), alignment=(1, BLOCK, BLOCK))

    def forward(self, block: Block) -> Block:
        return _weighed(block, self.noise.weights(block, first_page=block.origin[1]))


@frozen
class Weigh(WeighByPlace):
    """And by the typical level over that of its brightness."""

    footprint = Footprint()

    def forward(self, block: Block) -> Block:
        from scipy import ndimage

        block = super().forward(block)
        if not (self.noise.vst and self.noise.sigma):
            return block
        # From the neighbours: a pixel weighted by its own count would be biased towards dark.
        brightness = ndimage.uniform_filter(block.channels, (1, *[3] * len(block.shape)))
        variance = self.noise.vst.variance(brightness, block.units.offset, self.noise.sigma)
        return _weighed(block, 1 / np.sqrt(np.maximum(variance.mean(axis=0), _HEAVIEST**-2)))


def _weighed(block: Block, weights: Floats | None) -> Block:
    if weights is None:
        return block
    return replace(block, weights=weights if block.weights is None else weights * block.weights)


class LumaChroma(Stage):
    """Most of a colour picture's detail lies in luma, so chroma can be smoothed harder."""

    def forward(self, block: Block) -> Block:
        return replace(block, channels=to_luma_chroma(block.channels))

    def inverse(self, result: Floats, block: Block) -> Floats:
        return to_channels(result)
