"""The noise level that a plan assumes at each pixel, in stored units."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.degradations import Degradation
from tl1cli.engine.image import Image
from tl1cli.engine.parts import Part
from tl1cli.engine.planner import Plan
from tl1cli.engine.runner import run
from tl1cli.frozen import frozen
from tl1cli.methods import Solver
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.stored import Pixels
from tl1cli.stages import Stage
from tl1cli.stages.fill import FillGaps
from tl1cli.stages.interpolation import UndoSmoothEnlargement
from tl1cli.stages.lattice import SetLatticeAside
from tl1cli.stages.series import ZeroWhereConstant


def noise_map(image: Image, plan: Plan) -> NDArray[np.float32]:
    """(Z, Y, X, C) standard deviations, before --strength; NaN where a pixel is hidden."""
    if not plan.grouping.plans_each_page:
        return run(image, measuring(plan)).image
    pages = map(image.page, range(image.extent[0]))
    return np.concatenate([noise_map(page, plan.for_page(page)) for page in pages])


def measuring(plan: Plan) -> Plan:
    """The plan whose result is this one's noise map."""
    measures = _Measuring(plan.settings, plan.grouping, view=plan.view, degradation=_AsFloats())
    return replace(measures, parts=tuple(map(measures.adapted, plan.parts)))


class _Measuring(Plan):
    def adapted(self, part: Part) -> Part:
        stages = (ZeroWhereConstant() if self.grouping.is_series else FillGaps(),)
        levels = _Levels(part.noise if part.solver else None, part.footprint)
        corrections = tuple(map(_for_levels, part.corrections))
        return replace(
            part, corrections=corrections, stages=stages, degradation=_AsFloats(), solver=levels
        )


@frozen
class _Levels(Solver):
    """Stands where the method would, so that the map is tiled and corrected as the image is."""

    noise: NoiseModel | None
    reach: Footprint

    def solve(self, block: Block, threads: int = 1) -> Floats:
        if not self.noise:
            return np.zeros_like(block.channels)
        return self.noise.pixel_levels(block, first_page=block.origin[1])

    @property
    def footprint(self) -> Footprint:
        return self.reach


def _for_levels(correction: Stage) -> Stage:
    """A correction whose way back adds nothing of the image to the levels."""
    if isinstance(correction, UndoSmoothEnlargement):
        return _EnlargeLevels(correction.step)
    return _DropLattice() if isinstance(correction, SetLatticeAside) else correction


class _EnlargeLevels(UndoSmoothEnlargement):
    def inverse(self, result: Floats, block: Block) -> Floats:
        return self.enlarged(result, block).clip(min=0)


class _DropLattice(SetLatticeAside):
    """The levels are measured without the lattice, which must not be added to them."""

    def inverse(self, result: Floats, block: Block) -> Floats:
        return result


class _AsFloats(Degradation):
    dtype = "float32"

    def stored(self, result: Floats, block: Block, given: Pixels) -> NDArray[Any]:
        levels = np.moveaxis(result * block.units.scale.span, 0, -1).astype(np.float32)
        if (hidden := given.hidden()) is not None:
            levels[hidden] = np.nan
        return levels
