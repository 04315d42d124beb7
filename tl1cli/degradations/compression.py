"""JPEG compression. The data are the file's own coefficients, and the decoded pixels go unused."""

import math
from dataclasses import replace

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.core.quantisation import BLOCK, from_blocks, repeated
from tl1cli.degradations import Identity
from tl1cli.frozen import frozen
from tl1cli.pixels.block import Block, Footprint
from tl1cli.pixels.coefficients import Coefficients, Component
from tl1cli.pixels.regions import Region, everything, lengths, within

WHITE = 255
MID_GREY = 128
"""The level that JPEG codes as 0."""
_YCBCR_TO_RGB = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]])  # as in JFIF


@frozen(eq=False, kw_only=True)
class Compression(Identity):
    """Gives a block the file's components: exactly decoded, unclipped, and on the [0, 1] scale
    less mid grey. They cover whole coding units, and so may be larger than the block.
    """

    coefficients: Coefficients

    @property
    def footprint(self) -> Footprint:
        return Footprint(alignment=(1, *self._unit))

    def forward(self, block: Block) -> Block:
        area = self._covering(block)
        planes = np.stack([_decoded(each, area) for each in self.coefficients.components])
        origin = (*block.origin[:2], *(span.start for span in area))
        return replace(block, channels=planes, origin=origin, core=everything(lengths(area)))

    def inverse(self, result: Floats, block: Block) -> Floats:
        planes = result[:, *within(self._covering(block), _area_of(block))]
        mix = _YCBCR_TO_RGB if self.coefficients.is_ycbcr else np.eye(len(planes))
        levels: Floats = np.einsum("ij,j...->i...", (WHITE * mix).astype(planes.dtype), planes)
        levels += MID_GREY
        levels.clip(0, WHITE, out=levels)
        levels -= block.units.typical
        levels /= block.units.scale.span
        return levels

    @property
    def _unit(self) -> tuple[int, ...]:
        """The height and width of a minimum coding unit: whole blocks of every component."""
        subsamplings = (each.subsampling for each in self.coefficients.components)
        return tuple(BLOCK * math.lcm(*axis) for axis in zip(*subsamplings, strict=True))

    def _covering(self, block: Block) -> Region:
        return tuple(
            slice(span.start // side * side, math.ceil(span.stop / side) * side)
            for span, side in zip(_area_of(block), self._unit, strict=True)
        )


def _area_of(block: Block) -> Region:
    sides = zip(block.origin[-2:], block.shape, strict=True)
    return tuple(slice(start, start + length) for start, length in sides)


def _decoded(component: Component, area: Region) -> Floats:
    """A component's plain decoding in an area of whole blocks, on the [0, 1] scale less mid grey.

    Mirror images stand in for any blocks beyond the file's last.
    """
    block_sides = [BLOCK * factor for factor in component.subsampling]  # in pixels
    blocks = tuple(
        slice(span.start // side, span.stop // side)
        for span, side in zip(area, block_sides, strict=True)
    )
    coefficients = component.indices[blocks] * (component.steps / WHITE)
    plane = repeated(from_blocks(coefficients), component.subsampling)
    lacking = np.subtract(lengths(area), plane.shape)
    if not lacking.any():
        return plane
    return np.pad(plane, [(0, count) for count in lacking], "symmetric")
