"""JPEG compression, as --deblock sees it.

The data are the file's own quantised DCT coefficients. The pixels that a decoder gave go unused,
since they were rounded and clipped. The solver (methods/deblocking.py) works on the file's
components, usually Y, Cb and Cr. `forward` decodes those for it, and `inverse` turns its result
into the image's channels.

A `Block` is the image or a tile of it; JPEG's own blocks are called 8x8 blocks here. A *coding
unit* is the least area that holds whole 8x8 blocks of every component. *Levels* are grey levels.
"""

import math
from dataclasses import replace

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.quantisation import BLOCK_SIDE, inverse_block_dct, upsampled
from tl1cli.degradations import Identity
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Block
from tl1cli.pixels.coefficients import Coefficients, Component
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.regions import Region, everything, lengths, within

WHITE = 255
"""The highest grey level of an 8-bit JPEG."""
MID_GREY = 128
"""The level that JPEG codes as 0."""
_YCBCR_TO_RGB = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]])  # as in JFIF


@frozen(eq=False, kw_only=True)
class Compression(Identity):
    """Puts the file's components in place of a block's channels."""

    coefficients: Coefficients

    @property
    def footprint(self) -> Footprint:
        return Footprint(alignment=(1, *self._coding_unit))

    def forward(self, block: Block) -> Block:
        """The block as the file's components: (level - 128) / 255, neither rounded nor clipped.

        They cover whole coding units, and so may be larger than the block.
        """
        area = self._covering_units(block)
        planes = np.stack([_decoded(each, area) for each in self.coefficients.components])
        time, page = block.origin[:2]
        rows, columns = area
        origin = (time, page, rows.start, columns.start)
        return replace(block, channels=planes, origin=origin, core=everything(lengths(area)))

    def inverse(self, result: Floats, block: Block) -> Floats:
        """The solved components as the block's channels: in its area, its colours and its units."""
        components = result[:, *within(self._covering_units(block), _area_of(block))]
        to_channels = _YCBCR_TO_RGB if self.coefficients.is_ycbcr else np.eye(len(components))
        to_levels = (WHITE * to_channels).astype(components.dtype)
        # The matrix times each pixel's components, which gives (channels, Y, X).
        levels: Floats = np.einsum("ij,j...->i...", to_levels, components)
        levels += MID_GREY
        levels.clip(0, WHITE, out=levels)
        # From grey levels to the block's floats, (level - typical level) / full scale.
        levels -= block.units.typical
        levels /= block.units.scale.span
        return levels

    @property
    def _coding_unit(self) -> tuple[int, int]:
        """The coding unit's height and width in pixels."""
        subsamplings = [each.subsampling for each in self.coefficients.components]
        down, across = zip(*subsamplings, strict=True)
        return BLOCK_SIDE * math.lcm(*down), BLOCK_SIDE * math.lcm(*across)

    def _covering_units(self, block: Block) -> Region:
        """The block's rows and columns in the page, widened to whole coding units."""
        return tuple(
            slice(span.start // side * side, math.ceil(span.stop / side) * side)
            for span, side in zip(_area_of(block), self._coding_unit, strict=True)
        )


def _area_of(block: Block) -> Region:
    """The block's rows and columns in the page."""
    top, left = block.origin[-2:]
    height, width = block.shape
    return slice(top, top + height), slice(left, left + width)


def _decoded(component: Component, area: Region) -> Floats:
    """A component's inverse DCT in an area of whole 8x8 blocks, as (level - 128) / 255.

    Subsampled values are repeated to fill their pixels. Mirror images stand in for any 8x8 blocks
    beyond the file's last.
    """
    block_sides = [BLOCK_SIDE * factor for factor in component.subsampling]  # in pixels
    blocks = tuple(
        slice(span.start // side, span.stop // side)
        for span, side in zip(area, block_sides, strict=True)
    )
    # The file stores each coefficient as an integer index: a multiple of its quantisation step.
    # The steps are in grey levels, and the product is (block rows, block columns, 8, 8).
    coefficients = component.indices[blocks] * (component.steps / WHITE)
    plane = upsampled(inverse_block_dct(coefficients), component.subsampling)
    lacking = np.subtract(lengths(area), plane.shape)
    if not lacking.any():
        return plane
    return np.pad(plane, [(0, count) for count in lacking], "symmetric")
