"""A small, smooth volume, and a model to solve it with."""

from scipy import ndimage

import tl1cli
from benchmarks.phantoms import three_phases

SMOOTH = ndimage.gaussian_filter(three_phases((12, 40, 40)), 1).astype(float)
MODEL = {"a": 5, "mu": 20}


def solve_volume(stack, **options):
    return tl1cli.solve(stack, volume=True, **options)
