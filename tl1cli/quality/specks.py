"""Finds the specks that too weak a run leaves, which hardly lower the residual's scores."""

import numpy as np

from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.sample import Sample

_SPECK_HEIGHTS = (1.5, 6)  # in noise levels; a higher one is a star or a dot
_SPECK_SURROUNDINGS = 0.15  # their spread, as a share of the speck's height
_MOST_SPECKS = 6e-4  # as a share of the pixels


def keeps_specks(after: Sample, noise: NoiseModel) -> bool:
    """Whether many pixels stand alone on flat ground.

    A nonconvex penalty that is too weak clears flat areas, but for their highest peaks.
    """
    windows = noise.stabilised(after).planes[0] / noise.levels[0]
    above = windows[:, :-2, 1:-1]
    below = windows[:, 2:, 1:-1]
    height = np.abs(windows[:, 1:-1, 1:-1] - above)
    low, high = _SPECK_HEIGHTS
    candidates = np.flatnonzero((low < height) & (height < high) & (np.abs(above - below) < 1))
    window, y, x = np.unravel_index(candidates, height.shape)
    neighbours = windows[window, np.add.outer((0, 2, 1, 1), y), np.add.outer((1, 1, 0, 2), x)]
    is_alone = np.ptp(neighbours, axis=0) < _SPECK_SURROUNDINGS * height[window, y, x]
    return bool(is_alone.sum() > _MOST_SPECKS * height.size)
