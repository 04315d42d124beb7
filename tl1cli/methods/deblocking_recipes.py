"""The parameters of deblocking.py, for each kind of picture."""

import math
from typing import NamedTuple


class Recipe(NamedTuple):
    """How a component is solved. With m its mean step on the [0, 1] scale, the weights of the
    model and of the ADMM are in units of the penalty's slope over m.
    """

    mu: float
    knee: float
    """a, over the root of m."""
    beta: float
    beta_data: float
    iterations: int
    falloff: float = 2.0
    """w = (m / Q) to this power. 2 suits errors that are spread evenly over their cells."""
    cell: float = math.inf
    """The share of each cell that is allowed, over the fifth root of m; at most all of it."""
    start_blur: float = 0.0
    """In pixels."""
    companion: float = 0.0
    """For chroma, the weight of luma's differences in its penalty. For luma, a size in knees that
    is added to the differences within a block, so that those between blocks cost more."""


class Picture(NamedTuple):
    luma: Recipe
    chroma: Recipe


# Each recipe gave the highest mean PSNR at qualities 20, 60 and 85, on pictures of its kind other
# than those of benchmarks/deblocking.py. More iterations add up to 0.5 dB.
DRAWING = Picture(
    luma=Recipe(mu=0.7, knee=0.63, beta=5, beta_data=8, iterations=48),
    chroma=Recipe(
        mu=0.45, knee=10, beta=3.8, beta_data=2, iterations=32, start_blur=0.8, companion=70
    ),
)
"""Flat regions with hard edges."""
PRINT = Picture(
    luma=Recipe(mu=5, knee=0.72, beta=2.5, beta_data=18, iterations=12),
    chroma=Recipe(
        mu=0.4, knee=1.9, beta=0.6, beta_data=1.3, iterations=16, start_blur=0.8, companion=30
    ),
)
"""Flat regions with antialiased edges: text, charts and screenshots."""
PHOTOGRAPH = Picture(
    luma=Recipe(
        mu=7,
        knee=20,
        beta=1.1,
        beta_data=19,
        iterations=4,
        falloff=1.4,
        cell=1.2,
        start_blur=0.4,
        companion=0.6,
    ),
    chroma=Recipe(
        mu=0.64, knee=0.48, beta=4, beta_data=2.5, iterations=4, cell=0.9, start_blur=1, companion=6
    ),
)
"""Shading and texture. They are at their best long before the minimum, which has flat patches."""
