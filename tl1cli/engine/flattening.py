"""Divides each page of a result by its lighting, so that the paper is even."""

from dataclasses import replace

import numpy as np

from tl1cli.engine.image import Image
from tl1cli.methods.solution import Solution
from tl1cli.pixels.block import Pixels, everything
from tl1cli.pixels.lighting import Lighting
from tl1cli.pixels.scale import Scale
from tl1cli.settings import Settings

NO_PAPER = "not flattened: it shows no light paper"
_STRIP_ROWS = 64
# When --flatten is worth recommending. No photograph or micrograph in the benchmarks meets all.
_PLAINLY_PAPER = 0.5  # of the page
_UNEVEN = 0.8  # the dimmest paper's brightness, over the brightest's
_BARE = 0.5  # the share of the paper's cells that are within `_BARE_WITHIN` of bare paper
_BARE_WITHIN = 0.1
_DARK_INK = 0.7  # of the paper's brightness; one cell in 50 must be darker


def flattened(solution: Solution, given: Image, settings: Settings) -> Solution:
    """`solution` is for all of `given`, whose hidden pixels and copied channels stay."""
    result = solution.image.reshape(given.shape).copy()
    warnings = []
    for t, z in np.ndindex(given.shape[:2]):
        visible = given.stack(t).page(z).read().at(0).visible
        page = Pixels(result[t, z], visible)
        if lighting := Lighting.of(page, given.zero):
            _divide(page, lighting, given, settings)
        else:
            warnings = [NO_PAPER]
    result = result.reshape(solution.image.shape)
    is_same = solution.unchanged and np.array_equal(result, solution.image, equal_nan=True)
    return replace(
        solution,
        image=result,
        unchanged=solution.unchanged if is_same else None,
        warnings=(*solution.warnings, *warnings),
    )


def _divide(page: Pixels, lighting: Lighting, given: Image, settings: Settings) -> None:
    """In place, and in strips, so that no copy in floats is ever whole."""
    height, width, _ = page.values.shape
    scale = Scale.of(page.values, settings.data_range or given.full_scale)
    black = given.zero.stored
    copied = given.left_out(settings.channels)
    for top in range(0, height, _STRIP_ROWS):
        rows = slice(top, min(top + _STRIP_ROWS, height))
        strip = page.at(rows)
        gains = lighting.gains(rows, width)
        gains[..., copied] = 1
        if (hidden := strip.hidden()) is not None:
            gains[hidden] = 1
        even = scale.quantise(black + gains * (strip.values - np.float32(black)))
        np.copyto(strip.values, even, where=gains != 1)


def is_unevenly_lit(page: Image) -> bool:
    """Whether it plainly is a printed page, and plainly lies in uneven light."""
    lighting = Lighting.of(page.read(everything(page.extent)).at(0), page.zero)
    if not lighting or lighting.is_paper.mean() < _PLAINLY_PAPER:
        return False
    dimmest, brightest = np.percentile(lighting.levels.mean(axis=0)[lighting.is_paper], [2, 98])
    is_mostly_bare = np.mean(np.abs(lighting.ink - 1) < _BARE_WITHIN) > _BARE
    has_print = np.percentile(lighting.ink, 2) < _DARK_INK
    return bool(dimmest < _UNEVEN * brightest and is_mostly_bare and has_print)
