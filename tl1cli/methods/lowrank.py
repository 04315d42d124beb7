"""tl1-lowrank as a method of the engine: the TL1 prox on the singular values of a series.

A series is many pages of one scene, such as the frames of a movie. It runs along the first axis of
a block's channel, and its pages may be 2-D or 3-D. A *block* is the series or a tile of it, and a
*box* is the same as one real or complex array. Pages of one scene make a matrix of low rank, so its
small singular values are noise, which the proximal map (prox) of the TL1 penalty sets to 0. The
numerics, with their papers, are in core/lowrank/.
"""

from dataclasses import replace
from typing import Any, Self

from tl1cli.core import kernels, lowrank
from tl1cli.core.arrays import Floats
from tl1cli.core.lowrank.pages import as_box, as_channels
from tl1cli.frozen import frozen
from tl1cli.methods import Case, Link, Method, Trial
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.grouping import SERIES
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings
from tl1cli.stages import Stage
from tl1cli.stages.finishing import PutBack

# As a multiple of the usual tile of a page. With its halo, a tile takes about 300 MB at the peak.
_TILE_SIZE = 5
# In pixels. Measured against whole pages, this side loses up to 0.3 dB, and 32 loses up to 0.8.
_FIXED_CELL_SIDE = 64
_NO_SERIES = "its pages do not look like one scene, so texture may be lost; try --method auto"


@frozen
class LowRank(Method):
    """The denoiser of a series. It has no parameters to search for: all follow from the noise.

    A block has one channel, or two for a real and an imaginary part. Masked voxels stay NaN.
    """

    groupings = SERIES

    axis_count: int
    """How many axes a block's channel has: 3 for a series of pages, and 4 for one of volumes."""
    is_one_scene: bool
    """Whether the sample's pages looked like one scene. If not, the result gets a warning."""
    is_fixed: bool = False
    """Whether its tiles are small squares on a fixed grid (cells), or else as large as fit."""

    @classmethod
    def tuned(cls, case: Case, settings: Settings, link: Link | None) -> Self:
        """The method for this case's noise, with a note of whether any box shows one scene."""
        boxes = [as_box(channels, case.sample.offset) for channels in case.sample.boxes]
        is_one_scene = any(lowrank.is_series(box) for box in boxes)
        return cls(settings, case.noise, link, axis_count=boxes[0].ndim, is_one_scene=is_one_scene)

    @property
    def footprint(self) -> Footprint:
        """The tiles that it asks for: as long as possible along the series, and with a halo."""
        footprint = Footprint(
            halo=lowrank.HALO[self.axis_count],
            alignment=lowrank.ALIGNMENT[self.axis_count],
            size=_TILE_SIZE,
            pages=lowrank.MAX_PAGES,
        )
        if not self.is_fixed:
            return footprint
        # The cells' own grid takes the place of any alignment along Y and X.
        alignment = (*footprint.alignment[:-2], 1, 1)
        return replace(footprint, alignment=alignment, grid_side=_FIXED_CELL_SIDE)

    def fixed(self, sample: Sample) -> Self:
        """A copy whose result at a pixel depends only on nearby pixels, as `tl1 fit` promises.

        Principal components come from all that is solved at once, so this copy works in cells.
        """
        return replace(self, is_fixed=True)

    @property
    def stages(self) -> tuple[Stage, ...]:
        """For a strength below 1, a stage that puts back the share 1 - strength of what is removed.

        Lowering the threshold instead would let nearly all the noise's singular values through.
        """
        strength = self.settings.strength
        return (PutBack(1 - strength),) if strength < 1 else ()

    @property
    def parameters(self) -> dict[str, Any]:
        """What the result reports: the method's name, its backend and any warning."""
        return {
            "method": self.settings.method,
            "backend": kernels.backend_name(kernels.are_used(self.settings)),
            "warnings": () if self.is_one_scene else (_NO_SERIES,),
        }

    def trial(self) -> Trial:
        """The denoiser at strength 1 and normal effort, for SURE to estimate its error."""
        return replace(self, settings=self.trial_settings)._denoise

    def solve(self, block: Block, threads: int = 1) -> Floats:
        """The block's denoised channels. One thread does the work."""
        return self._denoise(block.channels, block.weights, block.offset)

    def _denoise(self, channels: Floats, weights: Floats | None, offset: float = 0) -> Floats:
        """Denoises (C, N, Y, X) or (C, N, Z, Y, X) channels, whose noise has been stabilised.

        The noise's standard deviation at a voxel is the model's, divided by the voxel's weight. A
        block's values are centred, and adding `offset` undoes that, as a complex phase needs.
        """
        assert self.noise
        denoised = lowrank.denoise(
            as_box(channels, offset),
            sigma=self.noise.levels[0],  # the first channel's level serves for the whole box
            weights=weights,
            correlation=self.noise.correlation,
            strength=max(self.settings.strength, 1),  # a lower one is left to `stages`
            effort=self.settings.effort,
            native=kernels.are_used(self.settings),
        )
        return as_channels(denoised, offset)


METHOD = LowRank
