"""The calibration sample: a small stand-in for an image, on which candidate denoisers are tried.

Square pieces are cut from all over the image and laid side by side as one mosaic, so that a single
run of a solver covers them all. Pixels at the mosaic's seams have unrelated neighbours, so their
errors are not counted. A volume's pieces go through its pages, and make a stack of mosaics.

`Pieces` is that mosaic in the image's own channels. `Calibration` is the same as a denoiser sees
it: as luma and chroma, after any transform that makes the noise's variance independent of the
brightness (*stabilises* it). tuning/sure.py estimates errors on it, by SURE.

The pieces are cut from *windows*, the larger rectangles that a `Sample` has read of the image. A
*page* is a 2-D slice. *Hidden* pixels are masked or NaN. A *noise level* is a standard deviation.
"""

import math
from typing import NamedTuple

import numpy as np

from tl1cli.core import halving
from tl1cli.core.arrays import Floats
from tl1cli.core.blur import gaussian
from tl1cli.core.sampling import spread_out
from tl1cli.noise.clipping import variance_left
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.colour import to_luma_chroma
from tl1cli.pixels.sample import Sample
from tl1cli.stages.fill import fill_gaps

# All of these are set by judgement.
_MIN_COUNTED_PIXELS = 1000  # with fewer, an estimate of the error is worse than a guess
_MAX_VOLUME_COST = 8  # the pixels in a volume's pieces, as a multiple of those in a page's
_MAX_SHORT_STACK = 8  # pages; a stack this short cannot spare its first and last from the count
_MIN_SIDE_IN_SEAMS = 4  # times `seam`; on a shorter side, half or more would go uncounted
_BLANK_TEST_STRIDE = 3  # pixels; a few of them are enough to tell a blank piece from a noisy one
_BRIGHTNESS_BLUR_WIDTH = 2  # pixels; enough to keep a pixel's own noise out of its brightness
_CLIPPING_CELL = 8  # pixels; the side of the squares over which the clipped share is taken
_MAX_CLIPPED_SHARE = 0.9  # of such a square, which keeps a division by the rest finite


class Pieces(NamedTuple):
    """A mosaic of pieces of an image. In the shapes, ... stands for the axes of a stack, if any."""

    channels: Floats
    """(C, ..., h, w): the image's channels, with any hidden pixels filled."""
    counted: Floats
    """(..., h, w): 1 where a pixel's error counts, and 0 at seams and hidden pixels."""
    clipped: Floats
    """(..., h, w): the share of each pixel's channels that are clipped at black or white."""
    weights: Floats | None
    """(..., h, w): the typical noise level over each pixel's own. None if all have the same."""
    offset: float
    """What to add to a value of `channels`, which are centred, so that 0 means no light."""

    @classmethod
    def of(
        cls, sample: Sample, weights: Floats | None = None, *, side: int, count: int, seam: int = 2
    ) -> "Pieces":
        """A mosaic of up to `count` squares of `side` pixels, from the windows of a sample.

        The sample's channels are (C, ..., windows, height, width), and `weights` has the shape of
        one channel. Pixels within `seam` (at least 1) of a square's border are not counted. A
        sample that is one window, and no larger than the mosaic would be, is taken whole.
        """
        # The channels and the maps that go with them are stacked, so that all are cut alike.
        maps = [sample.clipped] if weights is None else [sample.clipped, weights]
        layers = np.concatenate([sample.channels, maps])
        is_stack = layers.ndim > 4
        if is_stack:  # a piece goes through all pages, so a deep stack gets fewer, to cap the cost
            depth = layers.shape[1]
            count = min(count, math.ceil(_MAX_VOLUME_COST * count / depth))
        mosaic, off_seams = _mosaic(layers, side, count, seam)

        channel_count = len(sample.channels)
        channels = mosaic[:channel_count]
        clipped = mosaic[channel_count]
        mosaic_weights = None if weights is None else mosaic[channel_count + 1]

        counted = np.broadcast_to(off_seams, clipped.shape).copy()
        if is_stack and len(counted) > _MAX_SHORT_STACK:
            counted[[0, -1]] = 0  # the first and the last page lack a neighbour
        counted[np.isnan(channels[0])] = 0
        return cls(fill_gaps(channels), counted, clipped, mosaic_weights, sample.offset)

    @property
    def is_enough(self) -> bool:
        """Whether enough pixels count for an estimate of the error to be trusted."""
        return bool(self.counted.sum() >= _MIN_COUNTED_PIXELS)

    def stabilised(self, noise: NoiseModel | None) -> "Calibration":
        """The pieces as a denoiser gets them: variance-stabilised if need be, as luma and chroma.

        Where the stabilising transform has the slope g, it multiplies the noise's variance by g^2,
        and its inverse divides the squared error by g^2. So each pixel's error is given the weight
        1 / g^2, and then counts as it will in the final intensities.
        """
        if noise is None or noise.vst is None:
            planes = to_luma_chroma(self.channels)
            return Calibration(planes, self.counted, _clipped_variance(self.clipped), self.weights)

        # The next three are (C, ..., h, w). `vst` is the variance-stabilising transform.
        brightness = gaussian(self.channels, _BRIGHTNESS_BLUR_WIDTH)
        squared_slope = np.square(noise.transform_slope(brightness, self.offset))
        # g^2 times the noise's variance at this brightness, over sigma^2. It would be 1 everywhere
        # if the transform were perfect.
        stable_variance = squared_slope * noise.vst.variance(brightness, self.offset, noise.sigma)

        error_weights = self.counted / squared_slope.mean(axis=0)
        total_weight = error_weights.sum()
        if total_weight:  # they are to add up to the number of pixels that count
            error_weights *= self.counted.sum() / total_weight
        planes = noise.stabilise(self.channels, self.offset)
        return Calibration(planes, error_weights, stable_variance.mean(axis=0), self.weights)


class Calibration(NamedTuple):
    """A mosaic of pieces as a denoiser gets it, with the maps that an estimate of error needs."""

    planes: Floats
    """(C, ..., h, w): grey, or luma and chroma, with the noise's variance stabilised."""
    counted: Floats
    """(..., h, w): the weight of each pixel's squared error. It is 0 at seams and hidden pixels,
    and 1 on average over the rest."""
    relative_variance: Floats
    """(..., h, w): a factor on each pixel's noise variance. It is about 1, except where pixels are
    clipped, or so dark that the stabilising transform falls short."""
    weights: Floats | None
    """(..., h, w): the typical noise level over each pixel's own. None if all have the same."""

    @property
    def is_enough(self) -> bool:
        """Whether enough pixels count for an estimate of the error to be trusted."""
        return bool(self.counted.sum() >= _MIN_COUNTED_PIXELS)

    def halved(self) -> "Calibration":
        """The calibration sample at half its height and width, to tune chroma at that size."""
        return Calibration(
            halving.halved(self.planes),
            halving.halved(self.counted),
            halving.halved(self.relative_variance),
            halving.halved_map(self.weights),
        )


def _mosaic(layers: Floats, side: int, count: int, seam: int) -> tuple[Floats, Floats]:
    """A (..., h, w) mosaic of (..., windows, height, width) layers, and its (h, w) mask.

    Layers are arrays that are all cut alike, such as the channels and pages. The mask is 0 along
    the seams and 1 elsewhere. `Pieces.of` explains the other arguments.
    """
    *leading_axes, windows, height, width = layers.shape
    if windows == 1 and height * width <= count * side**2:
        return layers[..., 0, :, :], np.ones((height, width), np.float32)
    flat_layers = layers.reshape(-1, windows, height, width)
    mosaic, off_seams = _join_squares(_pick_squares(flat_layers, side, count), seam)
    return mosaic.reshape(*leading_axes, *off_seams.shape), off_seams


def _pick_squares(layers: Floats, side: int, count: int) -> Floats:
    """Up to `count` squares from (layers, windows, height, width), as (layers, squares, h, w).

    Each window is cut into a grid of squares of `side` pixels, or less where the window is smaller.
    The picks are spread evenly over those squares whose first layer varies, going by a subset of
    their pixels, or over all of them if none does.
    """
    layer_count, windows, window_height, window_width = layers.shape
    height = min(side, window_height)
    width = min(side, window_width)
    rows = window_height // height
    columns = window_width // width
    cropped = layers[..., : rows * height, : columns * width]
    # (layers, windows, rows, columns, height, width)
    grid = cropped.reshape(layer_count, windows, rows, height, columns, width).swapaxes(3, 4)

    some_pixels = grid[0, ..., ::_BLANK_TEST_STRIDE, ::_BLANK_TEST_STRIDE]
    some_pixels = some_pixels.reshape(windows, rows, columns, -1)
    # (windows, rows, columns). fmax and fmin skip NaN.
    varies = np.fmax.reduce(some_pixels, axis=-1) > np.fmin.reduce(some_pixels, axis=-1)
    is_eligible = varies if varies.any() else np.ones_like(varies)

    eligible = np.argwhere(is_eligible)  # (squares, 3): the window, row and column of each
    window, row, column = eligible[spread_out(len(eligible), count)].T
    picked: Floats = grid[:, window, row, column]
    return picked


def _join_squares(squares: Floats, seam: int) -> tuple[Floats, Floats]:
    """(layers, squares, h, w) laid out as a (layers, H, W) mosaic, and the mosaic's (H, W) mask.

    The mask is 0 within `seam` pixels of each square's border, and 1 elsewhere.
    """
    layer_count, count, height, width = squares.shape
    # The squares must fill the grid exactly. It is made about twice as wide as high, or wider,
    # because the solvers are faster on long rows.
    max_rows = max(math.isqrt(count // 2), 1)
    rows = max(n for n in range(1, max_rows + 1) if count % n == 0)
    columns = count // rows
    # (layers, rows, height, columns, width)
    grid = squares.reshape(layer_count, rows, columns, height, width).swapaxes(2, 3)
    mosaic = grid.reshape(layer_count, rows * height, columns * width)

    square_mask = np.zeros((height, width), np.float32)
    square_mask[_between_seams(height, seam), _between_seams(width, seam)] = 1
    return mosaic, np.tile(square_mask, (rows, columns))


def _between_seams(length: int, seam: int) -> slice:
    """The part of a square's side that counts: all but `seam` at each end, or all if short."""
    if length > _MIN_SIDE_IN_SEAMS * seam:
        return slice(seam, -seam)
    return slice(None)


def _clipped_variance(clipped: Floats) -> Floats:
    """The factor on each pixel's noise variance with which SURE allows for clipping.

    `clipped` is the (..., h, w) share c of each pixel's channels that are clipped. With p the mean
    of c over the pixel's 8x8 cell, and v(p) the part of Gaussian noise's variance that survives
    clipping that share of the values, the factor is

        (1 - c) sqrt(v(p) / (1 - p)).

    So a clipped pixel gets 0, as it does not respond to the noise. v(p) / (1 - p) shares the cell's
    surviving variance among its other pixels, whose noise lacks one tail. Taking the root of that
    is an approximation, not a derived result.
    """
    if not clipped.any():
        return np.ones_like(clipped)
    cell_share = np.minimum(_cell_means(clipped), _MAX_CLIPPED_SHARE)
    variance_per_unclipped = variance_left(cell_share) / (1 - cell_share)
    return np.asarray((1 - clipped) * np.sqrt(variance_per_unclipped), np.float32)


def _cell_means(values: Floats) -> Floats:
    """(..., h, w) values, each replaced by the mean of its 8x8 cell. Edge cells may be smaller."""
    for axis in (-2, -1):
        length = values.shape[axis]
        starts = np.arange(0, length, _CLIPPING_CELL)
        sizes = np.diff(starts, append=length)
        sizes_along_axis = sizes[:, None] if axis == -2 else sizes
        means = np.add.reduceat(values, starts, axis) / sizes_along_axis
        values = means.repeat(sizes, axis)
    return values
