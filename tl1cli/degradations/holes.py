"""Inpainting: the operator keeps the known pixels and drops the missing ones. There is no blur.

A *block* is an image or a tile of it, as floats, and its *core* is the part without the halo. Its
weights are 0 in the holes. `forward` prepares a block for the solver, and `inverse` takes the
result back. *Hidden* pixels are those that a mask covers, or that are not numbers.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.operators import Operator, Selection
from tl1cli.core.sampling import thinned
from tl1cli.degradations.lossy import CONTEXT, Adaptation, ChannelGroup, Lossy
from tl1cli.errors import ImageError
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.regions import Region, everything
from tl1cli.pixels.stored import Pixels, is_number
from tl1cli.tuning.holdout import Validation, hold_out

# A mask looks inverted if it covers most of the image, and a picture lies under it where a blank
# would be expected. All three are set by judgement.
_MIN_INVERTED_SHARE = 0.6  # of the image's pixels
_MIN_PICTURE_LEVELS = 9  # distinct values under the mask
_MAX_PROBED_PIXELS = 999  # among which those are counted


@frozen(eq=False)
class Holes(Lossy):
    """Missing pixels. The image must already hide them, as `Image.without` does."""

    missing: Mask | None = None
    """(Y, X): which of the hidden pixels to fill. None stands for those that are not numbers."""
    footprint = Footprint(halo=(0, CONTEXT, CONTEXT))

    def adapt(self, pixels: Pixels, groups: list[slice]) -> Adaptation:
        """Finds the channels that have nothing to fill, and warns of a mask that looks inverted."""
        adapted = [
            ChannelGroup(channels, self, self._why_unchanged(pixels.of_channels(channels)))
            for channels in groups
        ]
        return Adaptation(adapted, warnings=self._warnings(pixels))

    def forward(self, block: Block) -> Block:
        """The part of the block that needs solving, with the operator diag(weights)."""
        block = block.cut(self._region_to_solve(block))
        assert block.weights is not None
        return replace(block, operator=Operator(Selection(block.weights)))

    def inverse(self, result: Floats, block: Block) -> Floats:
        """The block's planes, with the solved region pasted in."""
        pasted = block.channels.copy()
        pasted[:, *self._region_to_solve(block)] = result
        return pasted

    def validation(self, block: Block) -> Validation:
        # With `denoise` the whole block is solved, and not only the surroundings of its holes.
        return hold_out(Holes(denoise=True), block)

    def stored(self, result: Floats, block: Block, given: Pixels) -> NDArray[Any]:
        """The result in the holes, and with `denoise` at known pixels too. The rest is as given."""
        takes_result = ~is_number(given.values) if self.missing is None else self.missing[..., None]
        if self.denoise:
            hidden = given.hidden()
            is_known = np.True_ if hidden is None else ~hidden[..., None]
            takes_result = takes_result | is_known
        filled = block.units.scale.quantise(block.units.to_stored(result))
        return np.where(takes_result, filled, given.values)

    def _why_unchanged(self, pixels: Pixels) -> str | None:
        """The reason to copy these channels, if they have nothing to fill or to denoise."""
        hidden = pixels.hidden()
        has_known_pixels = hidden is None or not hidden.all()
        holes = hidden if self.missing is None else self.missing
        has_holes = holes is not None and holes.any()
        if has_holes and not has_known_pixels:
            raise ImageError("no pixel is known, so there is nothing to fill in from")
        if has_holes or (self.denoise and has_known_pixels):
            return None
        return "no pixel is missing"

    def _warnings(self, pixels: Pixels) -> tuple[str, ...]:
        """A warning if the mask looks inverted: it covers most pixels, and they have many values.

        Pixels that are truly missing are few, or else filled with a nearly constant value.
        """
        if self.missing is None:
            return ()
        share = self.missing.mean()
        if share < _MIN_INVERTED_SHARE:
            return ()
        # The values are (Z, Y, X, C), so this samples the masked pixels of the first page.
        under_mask = thinned(pixels.values[0][self.missing], _MAX_PROBED_PIXELS)
        if len(np.unique(under_mask)) < _MIN_PICTURE_LEVELS:
            return ()
        return (f"the mask marks {share:.0%} of the picture as missing; is it inverted?",)

    def _region_to_solve(self, block: Block) -> Region:
        """The box around the holes in the block's core, widened by `CONTEXT` pixels.

        It is empty if the core has no holes. With `denoise` it is the whole block.
        """
        if self.denoise:
            return everything(block.shape)
        assert block.weights is not None
        core_corner = [span.start for span in block.core]
        holes = np.argwhere(block.weights[block.core] == 0) + core_corner  # (count, 2)
        if not len(holes):
            return everything((0, 0))
        starts = np.maximum(holes.min(axis=0) - CONTEXT, 0)
        stops = np.minimum(holes.max(axis=0) + 1 + CONTEXT, block.shape)
        return tuple(map(slice, starts, stops))
