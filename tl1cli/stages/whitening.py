"""The stages that let a solver for noise of one level handle noise whose level varies.

- Where the level varies with brightness, as that of photon noise does, denoising maps the pixels
  through a variance-stabilising transform (`Stabilise`).
- Where it varies with place, each pixel gets a weight in the data term (`WeighByPlace`).
- Restoration uses weights for both (`WeighByNoise`). Its operator, such as a blur, mixes
  intensities linearly, which a nonlinear transform would spoil.

The *level* is the noise's standard deviation. A pixel's weight is the image's typical level divided
by the pixel's own, so a noisier pixel weighs less.

A stage's `forward` prepares a *block* for the solver: a tile of the image, with (C, ..., Y, X)
`channels`. Its `inverse` gets the solver's `result` and the same block, and undoes that step. Its
`footprint` has the halo that a tile must read around itself, along (z, y, x).

`LumaChroma` is here too. It turns RGB into the planes that the noise model and the solvers use.
"""

from dataclasses import replace

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.frozen import frozen
from tl1cli.noise.cell_grid import BLOCK
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Block
from tl1cli.pixels.colour import to_channels, to_luma_chroma
from tl1cli.pixels.footprint import Footprint
from tl1cli.stages import Stage

# Set by judgement. Photon noise vanishes at black, so the darkest pixels would count as exact.
_MAX_BRIGHTNESS_WEIGHT = 5
_BRIGHTNESS_BOX = 3  # pixels along each axis, whose mean stands for a pixel's true brightness
# In pixels, set by judgement so that tiles show no seams:
_INVERSE_HALO = 24  # for the local means by which the inverse transform corrects its bias
_LEVEL_MAP_HALO = 32  # for the surroundings from which a place's noise level is read


@frozen
class Stabilise(Stage):
    """Applies the noise model's variance-stabilising transform, and then its unbiased inverse.

    The transforms are in noise/photons.py and noise/rician.py. `block.units.offset` tells them how
    far the block's values are from true black. The Rician one changes nothing on the way in; its
    inverse removes the bias by which noise raises a magnitude.
    """

    noise: NoiseModel
    footprint = Footprint(halo=(0, _INVERSE_HALO, _INVERSE_HALO))

    def forward(self, block: Block) -> Block:
        """The block after the transform."""
        assert self.noise.vst
        return replace(block, channels=self.noise.vst.forward(block.channels, block.units.offset))

    def inverse(self, result: Floats, block: Block) -> Floats:
        """The denoised `result` as intensities. The noisy pixels serve to correct its bias."""
        assert self.noise.vst
        offset = block.units.offset
        result = result.astype(block.channels.dtype, copy=False)
        for page in block.pages():  # one at a time, since the inverse has many temporaries
            denoised = result[:, *page]
            noisy = block.channels[:, *page]
            result[:, *page] = self.noise.vst.inverse(denoised, noisy, offset, self.noise.sigma)
        return result


@frozen
class WeighByPlace(Stage):
    """Multiplies each pixel's weight by typical level / level at its place and on its page."""

    noise: NoiseModel
    # The level is read in squares of side BLOCK, which must lie on the same grid in every tile.
    footprint = Footprint(halo=(0, _LEVEL_MAP_HALO, _LEVEL_MAP_HALO), alignment=(1, BLOCK, BLOCK))

    def forward(self, block: Block) -> Block:
        """The block with those weights, or as it is if the level is the same everywhere."""
        first_page = block.origin[1]  # the origin is (t, z, y, x)
        return _with_weights(block, self.noise.weights(block, first_page=first_page))


@frozen
class WeighByNoise(WeighByPlace):
    """Weighs each pixel by the noise level of its place, and also by that of its brightness."""

    footprint = Footprint()

    def forward(self, block: Block) -> Block:
        """The block with the weights of `WeighByPlace`, times 1 / sqrt(v) up to a cap.

        v is the noise's variance at a pixel's brightness divided by sigma^2, and averaged over the
        channels. It is 1 unless the noise depends on brightness, when the model has a `vst`.
        """
        from scipy import ndimage  # slow to import

        block = super().forward(block)
        if not (self.noise.vst and self.noise.sigma):
            return block
        # The brightness is a local mean. By a pixel's own count, those that are dark by chance
        # would weigh more, and the result would be too dark.
        box_in_channel = (1,) + (_BRIGHTNESS_BOX,) * len(block.shape)
        brightness = ndimage.uniform_filter(block.channels, box_in_channel)
        variances = self.noise.vst.variance(brightness, block.units.offset, self.noise.sigma)
        min_variance = _MAX_BRIGHTNESS_WEIGHT**-2
        weights = 1 / np.sqrt(np.maximum(variances.mean(axis=0), min_variance))
        return _with_weights(block, weights)


def _with_weights(block: Block, weights: Floats | None) -> Block:
    """The block with its weights multiplied by these. On either side, None stands for ones."""
    if weights is None:
        return block
    if block.weights is not None:
        weights = weights * block.weights
    return replace(block, weights=weights)


class LumaChroma(Stage):
    """Turns RGB into luma and two planes of chroma, and back. A single channel stays as it is.

    Most of a colour picture's detail lies in luma, so chroma can be smoothed harder. The change of
    basis is orthonormal, so white noise keeps its level.
    """

    def forward(self, block: Block) -> Block:
        return replace(block, channels=to_luma_chroma(block.channels))

    def inverse(self, result: Floats, block: Block) -> Floats:
        return to_channels(result)
