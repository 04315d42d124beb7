"""The tuned parameters of deblocking.py, for each kind of picture.

Throughout, Q is the 8x8 table of a component's quantisation steps on the [0, 1] scale, and m is
their mean. The parameters are given relative to m, so that one recipe serves every JPEG quality.
phi is the TL1 penalty (a + 1) |t| / (a + |t|) on a difference t between neighbouring pixels.
"""

import math
from typing import NamedTuple


class Recipe(NamedTuple):
    """The model and the ADMM's settings for one component of a JPEG.

    `mu`, `beta` and `beta_data` are in units of the penalty's slope at 0, divided by m.
    """

    mu: float
    """The weight of the data term."""
    a: float
    """TL1's a, in units of sqrt(m). A small one favours flat regions with sharp edges."""
    beta: float
    """The ADMM's weight on the constraint for the image's differences."""
    beta_data: float
    """Its weight on the constraint for the data."""
    iterations: int
    """The number of ADMM steps. No test of convergence stops them sooner."""
    weight_exponent: float = 2.0
    """Each coefficient's weight is (m / Q) to this power. 2 suits errors that are spread evenly
    over their intervals, whose variance is Q^2 / 12."""
    interval_factor: float = math.inf
    """Each coefficient is held to the middle part of its interval. That part's share is this
    factor times m^0.2, or all of the interval if that exceeds 1."""
    start_blur: float = 0.0
    """The ADMM starts from the standard decoding under a Gaussian blur of this sigma, in pixels."""
    edge_discount: float = 0.0
    """Sets g in the penalty phi(|t| + g) - phi(g) on a difference t, which costs less the larger g
    is. For chroma, g is this times the size of luma's difference at the same place. For luma, g is
    this times a within a block and 0 between blocks, so that the blocks' seams cost most."""


class PictureRecipes(NamedTuple):
    """The recipes for one kind of picture. A JPEG that is coded as RGB takes luma's throughout."""

    luma: Recipe
    chroma: Recipe


# Each recipe gave the highest mean PSNR at qualities 20, 60 and 85, on pictures of its kind other
# than those of benchmarks/deblocking.py. More iterations add up to 0.5 dB.
DRAWING = PictureRecipes(
    luma=Recipe(mu=0.7, a=0.63, beta=5, beta_data=8, iterations=48),
    chroma=Recipe(
        mu=0.45, a=10, beta=3.8, beta_data=2, iterations=32, start_blur=0.8, edge_discount=70
    ),
)
"""For flat regions with hard edges. mu is so low that the intervals decide nearly everything."""
PRINT = PictureRecipes(
    luma=Recipe(mu=5, a=0.72, beta=2.5, beta_data=18, iterations=12),
    chroma=Recipe(
        mu=0.4, a=1.9, beta=0.6, beta_data=1.3, iterations=16, start_blur=0.8, edge_discount=30
    ),
)
"""For flat regions with antialiased edges: text, charts and screenshots."""
PHOTOGRAPH = PictureRecipes(
    luma=Recipe(
        mu=7,
        a=20,
        beta=1.1,
        beta_data=19,
        iterations=4,
        weight_exponent=1.4,
        interval_factor=1.2,
        start_blur=0.4,
        edge_discount=0.6,
    ),
    chroma=Recipe(
        mu=0.64,
        a=0.48,
        beta=4,
        beta_data=2.5,
        iterations=4,
        interval_factor=0.9,
        start_blur=1,
        edge_discount=6,
    ),
)
"""For shading and texture. It stops after few steps, since the true minimum flattens them."""
