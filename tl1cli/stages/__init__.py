"""The steps around a solve.

A stage is a frozen value that holds no pixels. One that depends on the image has a `fit`, which
makes it from a few blocks. The engine then takes each tile forward through the stages, solves it,
and takes the result back through them in reverse.
"""

from typing import Self

from tl1cli.core.penalties import Floats
from tl1cli.pixels.block import Block, Footprint
from tl1cli.pixels.sample import Sample


class Stage:
    @property
    def footprint(self) -> Footprint:
        """A halo of WHOLE gets whole rows, columns or stacks. Later stages are tiled again."""
        return Footprint()

    def fixed(self, sample: Sample) -> Self:
        """A copy that takes from this sample of pages whatever it would measure on each tile."""
        return self

    def forward(self, block: Block) -> Block:
        """Leaves `block` as it is, since `inverse` gets it too."""
        return block

    def inverse(self, result: Floats, block: Block) -> Floats:
        """From the result for `forward(block)` to that for `block`. May overwrite it."""
        return result
