"""Random partitions of the canvas into regions, and colours to fill them with.

A partition is a (SIDE, SIDE) array of whole numbers, the label of each pixel's region. It follows
the dead leaves model of Lee, Mumford and Huang: shapes fall on each other, and their sizes follow a
power law, as those of things in natural images do.
"""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from fitting.draws import Array, Rng, log_uniform
from fitting.pictures.canvas import SHAPE, SIDE, X, Y
from fitting.pictures.textures import power_law_field


def dead_leaves(rng: Rng, count: int, min_radius: float) -> Array:
    """The labels of `count` random ellipses, rectangles and quadrilaterals that cover each other.

    Labels run from 1 to `count`, with later shapes on top, and 0 is the background. A radius is
    min_radius * u**-0.6 pixels for a uniform u, and at most half the canvas. The exponent and the
    ranges are set by judgement, to give many small shapes and a few large ones.
    """
    canvas = Image.new("I", SHAPE)
    draw = ImageDraw.Draw(canvas)
    radii = np.minimum(min_radius * rng.random(count) ** -0.6, SIDE / 2)
    for label, radius in enumerate(radii, start=1):
        centre = rng.uniform(0, SIDE, 2)  # pixels, across and down, like the next
        half_size = radius * rng.uniform(0.4, 1.4, 2)
        box = [*(centre - half_size), *(centre + half_size)]
        match rng.integers(3):
            case 0:
                draw.ellipse(box, label)
            case 1:
                draw.rectangle(box, label)
            case _:
                corners = centre + 1.6 * half_size * rng.uniform(-1, 1, (4, 2))
                draw.polygon(corners.ravel().tolist(), label)
    return np.asarray(canvas)


def warped(rng: Rng, labels: Array, min_shift: float, max_shift: float, exponent: float) -> Array:
    """The labels with irregular outlines: each pixel takes the label from a random place nearby.

    The shifts down and across are random fields whose amplitude spectrum falls as f**-exponent, so
    a higher exponent gives smoother outlines. The standard deviation of each lies between
    `min_shift` and `max_shift` pixels.
    """
    shifts = []
    for _axis in ("down", "across"):
        deviation = log_uniform(rng, min_shift, max_shift)
        shifts.append(deviation * power_law_field(rng, exponent))
    # Y and X are each pixel's own row and column.
    sources = np.add([Y, X], shifts)  # (2, SIDE, SIDE): the row and column that each pixel reads
    return ndimage.map_coordinates(labels, sources, order=0, mode="mirror")


def random_colours(rng: Rng, count: int) -> Array:
    """(3, count) RGB colours: random greys, with each channel scaled by a log-normal factor.

    The ranges are set by judgement, from a palette that is nearly grey to a vivid one, some of
    whose values pass 1.
    """
    greys = rng.uniform(0.05, 0.95, count)
    saturation = log_uniform(rng, 0.05, 0.5)  # the standard deviation of the log factors
    factors = np.exp(rng.normal(0, saturation, (3, count)))
    return (greys * factors).astype(np.float32)
