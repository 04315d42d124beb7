"""Divides each page of a result by its lighting, so that the paper is even."""

from dataclasses import replace

import numpy as np

from tl1cli.engine.image import Image
from tl1cli.methods.solution import Solution
from tl1cli.pixels.block import Pixels
from tl1cli.pixels.lighting import Lighting
from tl1cli.pixels.scale import Scale
from tl1cli.settings import Settings

NO_PAPER = "not flattened: an image that shows no print on light paper"
_STRIP_ROWS = 64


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
