"""The light that falls on a printed page, as its bare paper shows it.

The model is that of Retinex (Land and McCann 1971): brightness = lighting * reflectance, where the
lighting is smooth, and bare paper has the same reflectance everywhere. The estimate has four steps:

1. Average the page in square cells, to a grid of at most 500 along its longer side.
2. Take the print off, which leaves the background. A cell's tone is its brightness over that of
   the background: about 1 on bare paper, and lower where there is ink.
3. Find which of the background is paper. pixels/bare_paper.py has steps 2 and 3.
4. Smooth the paper's log brightness, and continue it beneath the pictures.

The result is a *level* for each cell: the brightness that bare paper would have there. To *flatten*
a page is to divide it by its levels. Brightness is counted from `zero.stored`, the stored value
that means no light, and `zero.direction` is -1 if stored values fall as the light rises.
"""

import math
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.blur import gaussian
from tl1cli.frozen import frozen
from tl1cli.pixels.bare_paper import STROKE_WIDTH, find_paper, sharp_edges, without_print
from tl1cli.pixels.stored import Pixels
from tl1cli.pixels.units import Zero

# The limits were chosen on simulated pages, other than those of benchmarks/scans.py. Those that
# tell a page from a photograph were chosen with the benchmarks' photographs in view too.

# The estimate:
_MIN_CELL_SIDE = 2  # pixels
_MAX_CELLS = 500  # along the page's longer side
_MIN_BACKGROUND = 0.04  # as a share of the brightest background, so that no gain exceeds 25
_MAX_INK_TONE = 0.85  # a cell with a lower tone holds print
# The standard deviations of the Gaussians, in cells. The wide ones reach where there is no paper.
_SMOOTHING_WIDTHS = (48, 16, 5, 1.5)
_COARSER_WEIGHT = 0.03  # of the previous estimate, where a neighbourhood full of paper weighs 1

# What an image must show, to be flattened as a page:
_MIN_PAPER_SHARE = 0.2  # of the image
_MIN_PRINT_PERCENT = 0.1  # of the paper's cells
_MIN_MEDIAN_TONE = 0.7  # with less, it is light print on a dark ground
_MIN_TAIL_RATIO = 4  # (median tone - dark percentile) / (light percentile - median tone)
_ROUGHNESS_PERCENTILE = 75
_MAX_ROUGHNESS = 0.03  # pages have under 0.02, and most photographs far more

# What it must show for `tl1 inspect` to recommend --flatten, which is stricter:
_CLEAR_PAGE_MIN_PAPER_SHARE = 0.65
_CLEAR_PAGE_MIN_PRINT_PERCENT = 2
_CLEAR_PAGE_MAX_ROUGHNESS = 0.025
_DIM_PERCENTILE = 2  # of the paper's brightness
_BRIGHT_PERCENTILE = 98
_MIN_EVEN_RATIO = 0.8  # the dim paper's brightness, over the bright paper's


@frozen(eq=False)
class Lighting:
    """The lighting of one page, on a coarse grid of square cells."""

    levels: Floats
    """(C, rows, columns): the brightness that bare paper would have in each cell, in stored units
    from the real zero."""
    cell_side: int
    """The side of a cell, in pixels."""
    is_paper: Mask
    """(rows, columns): the cells that show paper, with or without text on it, and no picture."""
    tones: Floats
    """1-D: for each cell of paper, its brightness divided by its brightness without print."""
    roughness: float
    """How far the log levels stray from smooth: see `_roughness`."""

    @classmethod
    def of(cls, page: Pixels, zero: Zero) -> Self | None:
        """The lighting of (Y, X, C) pixels; None unless they show print on light paper."""
        longer_side = max(page.values.shape[:2])
        cell_side = max(math.ceil(longer_side / _MAX_CELLS), _MIN_CELL_SIDE)
        cells = _cell_means(page, zero, cell_side)

        background = without_print(cells)
        brightest = background.max()
        if not brightest > 0:
            return None
        background = np.maximum(background, _MIN_BACKGROUND * brightest)
        log_background = np.log(background)
        grey_background = background.mean(axis=0)
        tones = cells.mean(axis=0) / grey_background

        is_edge = sharp_edges(log_background)  # (rows, columns), like the tones
        is_paper = find_paper(is_edge, grey_background, is_inked=tones < _MAX_INK_TONE)
        if is_paper.mean() < _MIN_PAPER_SHARE:
            return None
        paper_tones = tones[is_paper]
        if not _shows_print(paper_tones, _MIN_PRINT_PERCENT):
            return None

        log_levels = _smoothed_and_continued(log_background, is_paper)
        roughness = _roughness(log_levels, is_paper)
        if roughness > _MAX_ROUGHNESS:
            return None
        return cls(np.exp(log_levels), cell_side, is_paper, paper_tones, roughness)

    @property
    def is_clearly_page(self) -> bool:
        """Whether the image is clearly a printed page: mostly smooth paper, and much print.

        `tl1 inspect` recommends --flatten only for such a page, and only if it `is_uneven`.
        """
        is_mostly_paper = self.is_paper.mean() > _CLEAR_PAGE_MIN_PAPER_SHARE
        is_smooth = self.roughness < _CLEAR_PAGE_MAX_ROUGHNESS
        if not (is_mostly_paper and is_smooth):
            return False
        return _shows_print(self.tones, _CLEAR_PAGE_MIN_PRINT_PERCENT)

    @property
    def is_uneven(self) -> bool:
        """Whether dim paper is so much darker than bright paper that flattening helps."""
        paper_levels = self.levels.mean(axis=0)[self.is_paper]
        dim, bright = np.percentile(paper_levels, [_DIM_PERCENTILE, _BRIGHT_PERCENTILE])
        return bool(dim < _MIN_EVEN_RATIO * bright)

    @property
    def white(self) -> float:
        """The level that flattening brings all paper to: the highest of any channel on paper."""
        return float(self.levels[:, self.is_paper].max())

    def gains(self, rows: slice, width: int) -> Floats:
        """(Y, X, C): the factors white / level, for these rows of a page that is `width` wide.

        Flattening multiplies the brightness by them. They are interpolated bilinearly between the
        centres of the cells.
        """
        cell_gains = np.moveaxis(self.white / self.levels, 0, -1)  # (rows, columns, C)
        y = self._in_cells(np.arange(rows.start, rows.stop))
        x = self._in_cells(np.arange(width))
        row_gains = _interpolated(cell_gains, y, axis=0)
        return _interpolated(row_gains, x, axis=1)

    def _in_cells(self, pixel_indices: NDArray[np.int_]) -> Floats:
        """The centres of these pixels as fractional cell indices, whole at a cell's centre."""
        return (pixel_indices + 0.5) / self.cell_side - 0.5


def _cell_means(page: Pixels, zero: Zero, cell_side: int) -> Floats:
    """(C, rows, columns): the mean of each cell of (Y, X, C) pixels, counted from the real zero.

    Hidden pixels count as black, so that they are taken off like print. The cells of the last row
    and column may be smaller than the others.
    """
    hidden = page.hidden()
    values = page.values
    if hidden is not None:
        values = np.where(hidden[..., None], zero.stored, values)
    height, width = values.shape[:2]
    # (rows, X, C). One band of rows at a time, so that the page is never whole in float32.
    band_means = [
        values[top : top + cell_side].mean(axis=0, dtype=np.float32)
        for top in range(0, height, cell_side)
    ]
    cell_lefts = np.arange(0, width, cell_side)
    cell_widths = np.diff(cell_lefts, append=width)
    means = np.add.reduceat(band_means, cell_lefts, axis=1) / cell_widths[:, None]
    brightness = zero.direction * (np.moveaxis(means, -1, 0) - zero.stored)
    return np.asarray(brightness, np.float32)


def _shows_print(tones: Floats, percent: float) -> bool:
    """Whether the tones are those of dark print on light paper, in at least `percent` of the cells.

    Ink only darkens, so the tones must have a long dark tail and a short light one. Texture and
    noise would lighten as much as they darken. The tails end at the percentiles `percent` and
    100 - `percent`.
    """
    dark, median, light = np.percentile(tones, [percent, 50, 100 - percent])
    is_one_sided = median - dark > _MIN_TAIL_RATIO * (light - median)
    has_ink = dark < _MAX_INK_TONE
    has_light_ground = median > _MIN_MEDIAN_TONE
    return bool(is_one_sided and has_ink and has_light_ground)


def _smoothed_and_continued(values: Floats, is_known: Mask) -> Floats:
    """(C, rows, columns) values, smoothed where the 2-D mask holds, and continued over the rest.

    This is normalised convolution from coarse to fine, starting from the mean of the known values.
    With the mask m, a small weight c, and each Gaussian blur G in turn:

        estimate = (G(m * values) + c * estimate) / (G(m) + c)

    So the coarser estimate remains wherever the narrower blur reaches no known value.
    """
    mask = is_known.astype(np.float32)
    estimate = values[:, is_known].mean(axis=1)[:, None, None]
    for width in _SMOOTHING_WIDTHS:
        weighted_sum = gaussian(mask * values, width) + _COARSER_WEIGHT * estimate
        total_weight = gaussian(mask, width) + _COARSER_WEIGHT
        estimate = weighted_sum / total_weight
    return np.asarray(estimate)


def _roughness(log_levels: Floats, is_paper: Mask) -> float:
    """The upper quartile, over the paper, of |log levels - their blur| in the strongest channel.

    `log_levels` is (C, rows, columns), and a result of 0.03 means about 3%. The blur is a Gaussian
    whose standard deviation is STROKE_WIDTH cells, the widest that a stroke of print may be. Real
    lighting hardly varies over that distance, whereas a photograph's background does.
    """
    detail = np.abs(log_levels - gaussian(log_levels, STROKE_WIDTH)).max(axis=0)
    return float(np.percentile(detail[is_paper], _ROUGHNESS_PERCENTILE))


def _interpolated(values: Floats, indices: Floats, axis: int) -> Floats:
    """The values at fractional indices along an axis, by linear interpolation.

    Indices beyond either end get the value at that end.
    """
    inside = indices.clip(0, values.shape[axis] - 1)
    below = inside.astype(int)
    lower_values = values.take(below, axis, mode="clip")
    upper_values = values.take(below + 1, axis, mode="clip")
    later_axes = values.ndim - axis - 1
    # The trailing axes of length 1 make the fractions broadcast along `axis`.
    fractions = (inside - below).astype(np.float32).reshape((-1,) + (1,) * later_axes)
    return np.asarray(lower_values + fractions * (upper_values - lower_values))
