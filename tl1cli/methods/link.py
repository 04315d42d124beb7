"""How the pages of a volume, its 2-D slices or frames, are joined.

A gradient method penalises the differences between neighbours by phi(dx) + phi(dy) + coupling
phi(dz). So the *coupling* is the weight of the differences between pages: about 1 for cubic voxels,
less for thick slices or for motion, and more for a time-lapse of a still scene.
"""

import math
from typing import NamedTuple

Spacing = tuple[float, float, float] | None
"""The voxel size along (Z, Y, X), if it is known."""

MAX_COUPLING = 8.0
"""The upper bound on a coupling, which a still scene reaches. Set by judgement."""
MIN_LINK_GAIN = 0.004
"""The fall in the mean squared error, in units of sigma^2, from which joining pages pays. Pages
that gain less from each other gain more from parameters of their own. Set by judgement."""


class Link(NamedTuple):
    """How a method joins the pages of a volume."""

    coupling: float
    """The weight of the differences between pages; 0 if they tell nothing about each other."""
    smoothing_ratio: float = 1.0
    """The best mu (the data term's weight) for a page alone, over the best with this link. To carry
    a page's parameters over to the volume, its mu is divided by this."""
    form: str | None = None
    """Which way to join pages, for a method that has several."""


def coupling_of(spacing: Spacing) -> float:
    """The coupling that a voxel's shape suggests: a pixel's side over the distance between pages.

    With this factor, the same slope counts alike along z and within a page. The side is the
    geometric mean of the pixel's two. The result is capped, and is 1 if the spacing is unknown.
    """
    if spacing is None:
        return 1.0
    z, y, x = spacing
    pixel_side = math.sqrt(y * x)
    return min(pixel_side / z, MAX_COUPLING)
