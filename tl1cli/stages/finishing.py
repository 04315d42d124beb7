"""Three stages that only touch up a result, and leave the solver's input as it is.

`BandLimit` blurs it slightly, `PutBack` gives it back a share of its grain, and `KeepBrightness`
gives each page (2-D slice) of a volume back its own local brightness.

A stage's `inverse` is the step that runs after the solver. It gets the denoised `result` and the
noisy `block`, a tile of the image, whose `channels` have the same shape, (C, ..., Y, X). Three
channels are always R, G and B, since those of any other image are not solved as one block.
`block.pages()` indexes the pages whose result is wanted. The blurs act along Y and X only.
"""

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.blur import gaussian, gaussian_reach, local_mean
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Block
from tl1cli.pixels.colour import to_channels, to_luma_chroma
from tl1cli.pixels.footprint import Footprint
from tl1cli.stages import Stage

MAX_BLUR_WIDTH = 20
"""The cap on a `BandLimit`'s width, in pixels. It only bounds the cost of an absurd --strength."""

# Set by judgement: an area over which a faint change of brightness stands out of the noise.
_BRIGHTNESS_REACH = 7  # pixels; the radius of the box that `local_mean` applies twice
_BRIGHTNESS_THRESHOLD = 3.0  # standard errors of that mean; noise seldom exceeds it
# Derived: a box of side n, applied twice, has weights whose squares sum to about 1 / (1.5 n) along
# each axis. So in 2-D it divides the standard deviation of white noise by 1.5 n.
_NOISE_REDUCTION = 1.5 * (2 * _BRIGHTNESS_REACH + 1)


@frozen
class BandLimit(Stage):
    """A last Gaussian blur of each page of the result. tuning/band_limit.py chooses its width."""

    widths: tuple[float, ...]
    """The blur's standard deviation in pixels: one for grey, or three for luma and two chroma."""

    @property
    def footprint(self) -> Footprint:
        reach = gaussian_reach(max(self.widths))
        return Footprint(halo=(0, reach, reach))

    def inverse(self, result: Floats, block: Block) -> Floats:
        """`result`, with each page blurred in place."""
        for page in block.pages():
            result[:, *page] = self._blurred(result[:, *page])
        return result

    def _blurred(self, channels: Floats) -> Floats:
        """(C, ..., Y, X) channels after the blur. With unequal widths, they must be RGB."""
        has_one_width = len(set(self.widths)) == 1
        if has_one_width:  # the blur is linear, so it needs no change to luma and chroma
            return gaussian(channels, self.widths[0])
        planes = zip(to_luma_chroma(channels), self.widths, strict=True)
        return to_channels(np.stack([gaussian(plane, width) for plane, width in planes]))


@frozen
class PutBack(Stage):
    """Puts back a share of what was removed, as --grain does: u becomes u + share (f - u).

    f is the noisy block and u its result. For RGB, each channel gets the mean of f - u over the
    three channels, so that the grain has no colour.
    """

    share: float

    def inverse(self, result: Floats, block: Block) -> Floats:
        """`result`, with the share of what was removed added in place."""
        removed = block.channels - result
        is_rgb = len(removed) == 3
        if is_rgb:
            removed = removed.mean(axis=0)  # (..., Y, X), broadcast to each channel below
        removed *= self.share
        result += removed
        return result

    def undone(self, result: Floats, block: Block) -> Floats:
        """A copy of `result` as it was before this stage's `inverse`. The share must be below 1.

        If r was removed at first, then share r has gone back and (1 - share) r is still missing.
        So putting back -share / (1 - share) of what is missing takes share r out again.

        The checks of quality use it, to judge the denoising without the grain.
        """
        opposite = PutBack(-self.share / (1 - self.share))
        return opposite.inverse(result.copy(), block)


@frozen
class KeepBrightness(Stage):
    """Gives each page of a volume back the local brightness that smoothing across pages took.

    A flash, flicker or bleaching can be too faint to tell from noise in one pixel, and is then
    smoothed away. It is still clear in the mean over an area.
    """

    sigma: float
    """The noise's standard deviation at the lowest frequency, which is what a local mean passes.
    For white noise it is the usual sigma."""
    footprint = Footprint(halo=(0, 2 * _BRIGHTNESS_REACH, 2 * _BRIGHTNESS_REACH))

    def inverse(self, result: Floats, block: Block) -> Floats:
        """`result`, with each page's brightness restored in place."""
        for page in block.pages():
            result[:, *page] = self.restored(result[:, *page], block.channels[:, *page])
        return result

    def restored(self, denoised: Floats, noisy: Floats) -> Floats:
        """(..., Y, X) `denoised` plus the local mean m of noisy - denoised, where m is significant.

        With t three standard errors of m, it adds m max(1 - (t / m)^4, 0). That is 0 up to |m| = t,
        has no jump there, and soon comes close to all of m. `sigma` must be above 0.
        """
        mean_residual = local_mean(noisy - denoised, _BRIGHTNESS_REACH)
        threshold = _BRIGHTNESS_THRESHOLD * self.sigma / _NOISE_REDUCTION
        squared_threshold = threshold**2
        squared_ratio = squared_threshold / np.maximum(np.square(mean_residual), squared_threshold)
        lost_brightness: Floats = mean_residual * (1 - np.square(squared_ratio))
        return denoised + lost_brightness
