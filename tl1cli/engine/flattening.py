"""--flatten: divides each page of a denoised result by its lighting, so that the paper is even.

    flattened = black + gain * (value - black)

`black` is the stored value of no light. The gain of each pixel and channel is the brightness of the
best-lit paper over that of bare paper at the pixel, as pixels/lighting.py estimates it.
"""

from dataclasses import replace

import numpy as np

from tl1cli.engine.image import Image
from tl1cli.methods.solution import Solution
from tl1cli.pixels.lighting import Lighting
from tl1cli.pixels.scale import Scale
from tl1cli.pixels.stored import Pixels
from tl1cli.settings import Settings

_NO_PAPER_WARNING = "not flattened: an image that shows no print on light paper"
_STRIP_ROWS = 64  # rows that are divided at a time. This bounds the memory, and changes no result.


def flattened(solution: Solution, given: Image, settings: Settings) -> Solution:
    """The solution for the whole image `given`, with each page divided by its own lighting.

    Hidden pixels stay as they are, and so do the channels that --channels leaves out. A page that
    shows no print on light paper stays too, and gives a warning.
    """
    pages = solution.image.reshape(given.shape).copy()  # (T, Z, Y, X, C)
    warnings = []
    for t, z in np.ndindex(given.shape[:2]):
        visible = given.stack(t).page(z).read().at(0).visible
        page = Pixels(pages[t, z], visible)
        lighting = Lighting.of(page, given.zero)
        if lighting is None:
            warnings = [_NO_PAPER_WARNING]
        else:
            _divide_by_lighting(page, lighting, given, settings)
    result = pages.reshape(solution.image.shape)

    # `unchanged` says why the output equals the input, so it lapses if any pixel has moved.
    unchanged = None
    if solution.unchanged and np.array_equal(result, solution.image, equal_nan=True):
        unchanged = solution.unchanged
    return replace(
        solution, image=result, unchanged=unchanged, warnings=(*solution.warnings, *warnings)
    )


def _divide_by_lighting(page: Pixels, lighting: Lighting, given: Image, settings: Settings) -> None:
    """Sets the (Y, X, C) stored values of a page to black + gain * (value - black), in place.

    It works in strips of rows, so that the page is never copied whole into floats.
    """
    height, width, _ = page.values.shape
    data_range = given.full_scale if settings.data_range is None else settings.data_range
    scale = Scale.of(page.values, data_range)
    black = given.zero.stored
    left_out_channels = given.left_out(settings.channels)
    for top in range(0, height, _STRIP_ROWS):
        rows = slice(top, min(top + _STRIP_ROWS, height))
        strip = page.at(rows)
        gains = lighting.gains(rows, width)
        gains[..., left_out_channels] = 1
        hidden = strip.hidden()
        if hidden is not None:
            gains[hidden] = 1
        evenly_lit = scale.quantise(black + gains * (strip.values - np.float32(black)))
        # Values with a gain of 1 are not written, so that rounding cannot alter them.
        np.copyto(strip.values, evenly_lit, where=gains != 1)
