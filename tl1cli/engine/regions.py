"""Gives a region that the plan does not describe a plan of its own, as if it were a whole image.

noise/census.py finds such regions. The choice is made anew in each tile that holds one.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.blur import local_mean
from tl1cli.engine import parts
from tl1cli.engine.image import Image
from tl1cli.engine.parts import Part
from tl1cli.engine.planner import Plan
from tl1cli.engine.subject import Subject
from tl1cli.frozen import frozen
from tl1cli.methods import Spacing
from tl1cli.noise.cell_grid import CELL
from tl1cli.noise.census import CellRegion, RegionLimits
from tl1cli.pixels.block import Block
from tl1cli.pixels.regions import Region
from tl1cli.stages import Stage

_BLEND = 2  # pixels, the reach of the local mean that hides a region's outline
_HALO = (2, 16, 16)  # pages and pixels around a region, which its solver sees too


@frozen
class Regions(Stage):
    """Lays the results of a tile's regions over that of its plan. One is made for each tile."""

    plan: Plan
    limits: RegionLimits
    spacing: Spacing
    solve: Callable[[Block, Part], Floats]
    report: Callable[[Part], None]
    """It is told of each plan that is carried out."""

    def inverse(self, result: Floats, block: Block) -> Floats:
        for region in self.limits.regions(block.channels):
            inside = _as_pixels(region.extent, block.shape)
            if not (inside[block.core].any() and region.core.any()):
                continue
            part = self._planned(block, region)
            if not part.solver:
                continue
            self.report(part)
            box = _bounds(inside, _HALO)
            own = self.solve(block.cut(box), self.plan.adapted(part))
            share = local_mean(inside[box].astype(np.float32), _BLEND)
            result[:, *box] += share * (own - result[:, *box])
        return result

    def _planned(self, block: Block, region: CellRegion) -> Part:
        """From the region's core, whose floats are taken as they are, and as corrected."""
        core = _as_pixels(region.core, block.shape)
        box = _bounds(core)
        image = Image.of(block.channels[:, *box], 0, mask=core[box], axes=len(block.shape))
        image = replace(image, rescale=(1, block.offset), spacing=self.spacing)
        settings = replace(
            self.plan.settings,
            data_range=None,
            no_data="none",
            bayer="none",
            destripe=None,
            despeckle=False,
            channels=None,
        )
        subject = Subject(image, settings, self.plan.grouping)
        return parts.denoising(subject, slice(0, len(block.channels)))


def _as_pixels(cells: Mask, shape: tuple[int, ...]) -> Mask:
    """The last cell of a row or column also stands for the pixels that are left over."""
    for axis in (-2, -1):
        cells = cells.take(np.arange(shape[axis]) // CELL, axis, mode="clip")
    return cells


def _bounds(marked: Mask, halo: tuple[int, ...] = (0, 0, 0)) -> Region:
    """The smallest box that holds all marked pixels, and a halo."""
    spans = []
    for axis, margin in enumerate(halo[-marked.ndim :]):
        others = tuple(other for other in range(marked.ndim) if other != axis)
        places = np.flatnonzero(marked.any(axis=others)).tolist()
        spans.append(
            slice(max(places[0] - margin, 0), min(places[-1] + 1 + margin, marked.shape[axis]))
        )
    return tuple(spans)
