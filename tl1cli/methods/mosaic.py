"""Pieces of a sample, joined into one small image that a solver can run on."""

import math
from typing import NamedTuple

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.noise.clipping import variance_left
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.blur import gaussian
from tl1cli.pixels.planes import fill_gaps, to_luma_chroma
from tl1cli.pixels.sample import Sample, spread_out

_CELL = 8
_VOLUME_TRIAL = 8  # times the pixels of an image's


class Pieces(NamedTuple):
    channels: Floats
    """(C, ..., h, w) as stored, without gaps."""
    counted: Floats
    """(..., h, w): 1 where a pixel speaks for the image, 0 at seams and gaps."""
    clipped: Floats
    offset: float

    @classmethod
    def of(cls, sample: Sample, *, side: int, count: int, seam: int = 2) -> "Pieces":
        """The sample itself if it is that small, or else up to `count` squares of `side` pixels.

        Within `seam` pixels of a piece's border, its unrelated neighbour is too close.
        """
        layers = np.concatenate([sample.channels, sample.clipped[None]])
        *leading, windows, height, width = layers.shape
        if len(leading) > 1:  # a volume, whose pieces go through all the sample's pages
            count = min(count, math.ceil(_VOLUME_TRIAL * count / leading[1]))
        if windows == 1 and height * width <= count * side**2:
            joined, inside = layers[..., 0, :, :], np.ones((height, width), np.float32)
        else:
            flat = layers.reshape(-1, windows, height, width)
            joined, inside = _join(_pick(flat, side, count), seam)
            joined = joined.reshape(*leading, *inside.shape)
        counted = np.broadcast_to(inside, joined.shape[1:]).copy()
        if counted.ndim > 2 and len(counted) > 8:  # the outer pages lack their neighbours
            counted[[0, -1]] = 0
        counted[np.isnan(joined[0])] = 0
        return cls(fill_gaps(joined[:-1]), counted, joined[-1], sample.offset)

    def stabilised(self, noise: NoiseModel | None) -> "Mosaic":
        if noise is None or noise.stabiliser is None:
            return Mosaic(to_luma_chroma(self.channels), self.counted, _acting(self.clipped))
        # An error counts as it will after the inverse, which magnifies it in bright places.
        stretch, share = noise.after_stabilising(gaussian(self.channels, 2), self.offset)
        weights = self.counted / np.square(stretch).mean(axis=0)
        weights *= self.counted.sum() / (weights.sum() or 1)
        return Mosaic(noise.stabilise(self.channels, self.offset), weights, share.mean(axis=0))


class Mosaic(NamedTuple):
    planes: Floats
    """(C, ..., h, w) as a method gets them."""
    counted: Floats
    """(..., h, w): how much each pixel's error counts; 0 at seams and gaps, else 1 on average."""
    noise_share: Floats
    """(..., h, w): the part of the noise's variance that acts on each pixel; mostly 1."""


def mosaic(sample: Sample, *, side: int, pieces: int, noise: NoiseModel | None = None) -> Mosaic:
    return Pieces.of(sample, side=side, count=pieces).stabilised(noise)


def _acting(clipped: Floats) -> Floats:
    """Stein's identity for clipped noise: a clipped pixel does not respond to the noise, and the
    others count for a little less, the more of their neighbours are clipped.
    """
    if not clipped.any():
        return np.ones_like(clipped)
    around = np.minimum(_cell_means(clipped), 0.9)
    return np.asarray((1 - clipped) * np.sqrt(variance_left(around) / (1 - around)), np.float32)


def _pick(layers: Floats, side: int, count: int) -> Floats:
    """(layers, count, height, width) pieces, of those that are not blank."""
    height, width = (min(side, length) for length in layers.shape[2:])
    rows, columns = layers.shape[2] // height, layers.shape[3] // width
    grid = layers[..., : rows * height, : columns * width]
    grid = grid.reshape(len(layers), -1, rows, height, columns, width).swapaxes(3, 4)
    glance = grid[0, ..., ::3, ::3]
    varies = np.fmax.reduce(glance, axis=(3, 4)) > np.fmin.reduce(glance, axis=(3, 4))
    window, row, column = np.transpose(spread_out(varies, count))
    picked: Floats = grid[:, window, row, column]
    return picked


def _join(pieces: Floats, seam: int) -> tuple[Floats, Floats]:
    """The pieces in long rows, which the solvers like, and the pixels away from the seams."""
    layers, count, height, width = pieces.shape
    rows = next(n for n in range(max(math.isqrt(count // 2), 1), 0, -1) if count % n == 0)
    grid = pieces.reshape(layers, rows, -1, height, width).swapaxes(2, 3)
    inside = np.zeros((height, width), np.float32)
    inside[*(slice(seam, -seam) if n > 4 * seam else slice(None) for n in inside.shape)] = 1
    return grid.reshape(layers, rows * height, -1), np.tile(inside, (rows, count // rows))


def _cell_means(values: Floats) -> Floats:
    """Each pixel replaced by the mean of its 8x8 cell."""
    for axis in (-2, -1):
        length = values.shape[axis]
        starts = np.arange(0, length, _CELL)
        sizes = np.diff(starts, append=length)
        means = np.add.reduceat(values, starts, axis) / (sizes if axis == -1 else sizes[:, None])
        values = means.repeat(sizes, axis)
    return values
