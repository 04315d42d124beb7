"""Pieces of a sample, joined into one small image that a solver can run on."""

import math
from typing import NamedTuple

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.pixels.planes import fill_gaps
from tl1cli.pixels.sample import Sample, spread_out, variance_left

_SEAM = 2  # pixels at a piece's border that are too close to its unrelated neighbour
_CELL = 8


class Mosaic(NamedTuple):
    planes: Floats
    """(C, h, w), without gaps."""
    counted: Floats
    """(h, w): 1 where a pixel speaks for the image, 0 at seams and gaps."""
    noise_share: Floats
    """(h, w): the part of the noise's variance that acts on each pixel; 1 without clipping."""


def mosaic(sample: Sample, *, side: int, pieces: int) -> Mosaic:
    """The sample itself if it is that small, or else up to `pieces` squares of `side` pixels."""
    layers = np.concatenate([sample.planes, sample.clipped[None]])
    if layers.shape[1] == 1 and layers[0].size <= pieces * side**2:
        joined, counted = layers[:, 0], np.ones(layers.shape[2:], np.float32)
    else:
        joined, counted = _join(_pick(layers, side, pieces))
    planes, clipped = joined[:-1], joined[-1]
    counted[np.isnan(planes[0])] = 0
    # Stein's identity for clipped noise: a clipped pixel does not respond to the noise at all,
    # and the others count for a little less, the more of their neighbours are clipped.
    around = np.minimum(_cell_means(clipped), 0.9)
    noise_share = (1 - clipped) * np.sqrt(variance_left(around) / (1 - around))
    return Mosaic(fill_gaps(planes), counted, noise_share.astype(np.float32))


def _pick(layers: Floats, side: int, pieces: int) -> Floats:
    """(layers, count, height, width) pieces, of those that are not blank."""
    height, width = (min(side, length) for length in layers.shape[2:])
    rows, columns = layers.shape[2] // height, layers.shape[3] // width
    grid = layers[..., : rows * height, : columns * width]
    grid = grid.reshape(len(layers), -1, rows, height, columns, width).swapaxes(3, 4)
    glance = grid[0, ..., ::3, ::3]
    varies = np.fmax.reduce(glance, axis=(3, 4)) > np.fmin.reduce(glance, axis=(3, 4))
    window, row, column = np.transpose(spread_out(varies, pieces))
    picked: Floats = grid[:, window, row, column]
    return picked


def _join(pieces: Floats) -> tuple[Floats, Floats]:
    """The pieces in long rows, which the solvers like, and the pixels away from the seams."""
    layers, count, height, width = pieces.shape
    rows = next(n for n in range(max(math.isqrt(count // 2), 1), 0, -1) if count % n == 0)
    grid = pieces.reshape(layers, rows, -1, height, width).swapaxes(2, 3)
    inside = np.zeros((height, width), np.float32)
    inside[*(slice(_SEAM, -_SEAM) if n > 4 * _SEAM else slice(None) for n in inside.shape)] = 1
    return grid.reshape(layers, rows * height, -1), np.tile(inside, (rows, count // rows))


def _cell_means(values: Floats) -> Floats:
    """Each pixel replaced by the mean of its 8x8 cell."""
    for axis, length in enumerate(values.shape):
        starts = np.arange(0, length, _CELL)
        sizes = np.diff(starts, append=length)
        means = np.add.reduceat(values, starts, axis) / np.expand_dims(sizes, 1 - axis)
        values = means.repeat(sizes, axis)
    return values
