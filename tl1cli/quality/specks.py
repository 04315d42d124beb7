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
    centre = windows[:, 1:-1, 1:-1]
    above = windows[:, :-2, 1:-1]
    below = windows[:, 2:, 1:-1]
    left = windows[:, 1:-1, :-2]
    right = windows[:, 1:-1, 2:]
    height = np.abs(centre - above)
    low, high = _SPECK_HEIGHTS
    is_peak = (low < height) & (height < high)
    spread = np.ptp([side[is_peak] for side in (above, below, left, right)], axis=0)
    is_alone = spread < _SPECK_SURROUNDINGS * height[is_peak]
    return bool(is_alone.sum() > _MOST_SPECKS * height.size)
