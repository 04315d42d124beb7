"""tl1-lowrank: the TL1 prox on the singular values of a series, which is many pages of one scene.

It joins the first axis of its blocks, whose pages may be 2-D or 3-D. The numerics, with their
papers, are in core/lowrank/.
"""

from dataclasses import replace
from typing import Any, Self

from tl1cli.core import kernels, lowrank
from tl1cli.core.lowrank.pages import as_box, as_channels
from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.methods import Case, Link, Method, Trial
from tl1cli.pixels.block import Block, Footprint
from tl1cli.pixels.grouping import SERIES
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings
from tl1cli.stages import Stage
from tl1cli.stages.finishing import PutBack

_TILE_SIZE = 5  # with its halo, about 300 MB at the peak
_CELL = 64  # pixels. Against whole pages, this loses up to 0.3 dB, and 32 up to 0.8.
_NO_SERIES = "its pages do not look like one scene, so texture may be lost; try --method auto"


@frozen
class LowRank(Method):
    """A block has one channel, or two for the real and the imaginary part. Gaps stay NaN."""

    groupings = SERIES

    axes: int
    """Of a block: 3 for a series of pages, and 4 for one of volumes."""
    is_one_scene: bool
    is_fixed: bool = False
    """Whether it works in cells. Its components are those of all that it solves at once."""

    @classmethod
    def tuned(cls, case: Case, settings: Settings, link: Link | None) -> Self:
        boxes = [as_box(channels, case.sample.offset) for channels in case.sample.boxes]
        return cls(settings, case.noise, link, boxes[0].ndim, any(map(lowrank.is_series, boxes)))

    @property
    def footprint(self) -> Footprint:
        halo = lowrank.HALO[self.axes]
        usual = Footprint(halo, lowrank.ALIGNMENT[self.axes], _TILE_SIZE, pages=lowrank.MOST_PAGES)
        if not self.is_fixed:
            return usual
        return replace(usual, alignment=(*usual.alignment[:-2], 1, 1), cell=_CELL)

    def fixed(self, sample: Sample) -> Self:
        return replace(self, is_fixed=True)

    @property
    def stages(self) -> tuple[Stage, ...]:
        """A weak run is a diluted one: to assume less noise would let nearly all of it pass."""
        strength = self.settings.strength
        return (PutBack(1 - strength),) if strength < 1 else ()

    @property
    def parameters(self) -> dict[str, Any]:
        return {
            "method": self.settings.method,
            "backend": kernels.name(kernels.serve(self.settings)),
            "warnings": () if self.is_one_scene else (_NO_SERIES,),
        }

    def trial(self) -> Trial:
        return replace(self, settings=self.trial_settings)._filter

    def solve(self, block: Block, threads: int = 1) -> Floats:
        return self._filter(block.channels, block.weights, block.units.offset)

    def _filter(self, planes: Floats, weights: Floats | None, offset: float = 0) -> Floats:
        assert self.noise
        result = lowrank.denoise(
            as_box(planes, offset),
            self.noise.levels[0],
            weights,
            self.noise.correlation,
            strength=max(self.settings.strength, 1),
            effort=self.settings.effort,
            native=kernels.serve(self.settings),
        )
        return as_channels(result, offset)


METHOD = LowRank
