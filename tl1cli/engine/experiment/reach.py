"""How far around a pixel its result reaches under a fit, and on which grid it is worked out."""

import math
from dataclasses import replace

from tl1cli.degradations import DITHER_PERIOD
from tl1cli.engine.parts import Part
from tl1cli.errors import UsageError
from tl1cli.pixels.footprint import WHOLE_AXIS, Footprint
from tl1cli.stages.despeckle import Despeckle
from tl1cli.stages.interpolation import UndoSmoothEnlargement
from tl1cli.stages.repeats import DropRepeatedLines

# A usual halo hides a tile's edge from the eye. This much more keeps every pixel within a tenth of
# the noise level, for each method (benchmarks/experiment.py).
_WIDENING = 1.5


def footprint_of(part: Part) -> Footprint:
    """A footprint with which a tile comes out as it does in the whole image."""
    enlargement = 1
    others = []
    for step in part.steps:
        if isinstance(step, DropRepeatedLines):
            enlargement *= step.longest
        elif isinstance(step, UndoSmoothEnlargement):
            enlargement *= step.step
        else:
            others.append(step)
    inner = part.footprint_of(others)
    if inner.grid_side or WHOLE_AXIS in inner.halo:  # a cell is always solved from the same pixels
        return inner

    # The steps within an enlargement count the pixels of the image before it was enlarged.
    factors = [1] * (len(inner.halo) - 2) + [enlargement] * 2
    alignment = tuple(step * factor for step, factor in zip(inner.alignment, factors, strict=True))
    halo = tuple(
        math.ceil(_WIDENING * reach * factor)
        for reach, factor in zip(inner.halo, factors, strict=True)
    )
    return replace(inner, halo=halo, alignment=alignment)


def halo_of(parts: list[Part], mosaic_period: int) -> int:
    """The halo for a piece that is solved as an image of its own, in the stored pixels.

    It is a multiple of every grid, so that a piece which starts on them still does with its halo.
    """
    footprint = Footprint.joint(map(footprint_of, parts))
    if WHOLE_AXIS in footprint.halo:
        raise UsageError("periodic boundaries join the two ends of a page, so no halo is enough")
    stages = (stage for part in parts for stage in part.corrections)
    if any(isinstance(stage, Despeckle) and stage.is_bilevel for stage in stages):
        raise UsageError("a scan's specks are told by its whole page, so no halo is enough")
    reach = max(footprint.halo)
    grid = math.lcm(*footprint.alignment[-2:])
    if footprint.grid_side:  # a whole cell is spoilt if its own halo is cut
        reach += footprint.grid_side
        grid = footprint.grid_side
    if DITHER_PERIOD % grid == 0:
        grid = DITHER_PERIOD
    return mosaic_period * grid * math.ceil(reach / grid)
