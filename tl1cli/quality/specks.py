"""Finds the isolated peaks of noise that too weak a run leaves in its result.

A nonconvex penalty that is too weak clears flat areas of all but the highest peaks of their noise.
Those are plain to the eye, but too few to change the variances that evidence.py measures.

Heights are in *noise levels*: standard deviations of the input's noise in luma (brightness).
"""

import numpy as np

from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.sample import Sample

# Set by judgement, and checked with the other limits of the doubts by benchmarks/doubts.py.
_MIN_HEIGHT = 1.5  # in noise levels
_MAX_HEIGHT = 6  # in noise levels; a higher peak is a star or a dot of the picture
_MAX_NEIGHBOUR_RANGE = 0.15  # as a share of the peak's height
_MAX_SPECK_SHARE = 6e-4  # of the pixels


def keeps_specks(after: Sample, noise: NoiseModel) -> bool:
    """Whether the luma of a result has too many specks. `noise` is that of its input.

    A speck is a pixel that lies a few noise levels above or below four nearly equal neighbours.
    """
    # Stabilising gives photon noise one level at every brightness, and leaves other noise as it is.
    # Plane 0 is luma, and `levels[0]` is its noise level after that.
    luma = noise.stabilised(after).planes[0] / noise.levels[0]  # (N, h, w), in noise levels
    centre = luma[:, 1:-1, 1:-1]
    above = luma[:, :-2, 1:-1]
    below = luma[:, 2:, 1:-1]
    left = luma[:, 1:-1, :-2]
    right = luma[:, 1:-1, 2:]

    # The neighbours of a speck are nearly equal, so any one of them gives its height.
    heights = np.abs(centre - above)
    is_candidate = (heights > _MIN_HEIGHT) & (heights < _MAX_HEIGHT)
    neighbours = [side[is_candidate] for side in (above, below, left, right)]
    is_speck = np.ptp(neighbours, axis=0) < _MAX_NEIGHBOUR_RANGE * heights[is_candidate]
    return bool(is_speck.sum() > _MAX_SPECK_SHARE * heights.size)
