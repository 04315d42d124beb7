"""The random numbers and the smooth random fields that pictures and noise are both made from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

Rng = np.random.Generator
Array = NDArray[Any]


def log_uniform(rng: Rng, low: float, high: float) -> float:
    """A number between `low` and `high` whose logarithm is uniform, as suits a size or a gain."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def smooth_field(rng: Rng, shape: tuple[int, ...], scale: float) -> Array:
    """A 2-D Gaussian field of mean 0 and variance near 1, with features `scale` pixels wide.

    It is the bicubic interpolation of independent normal values (knots), `scale` pixels apart.
    """
    height, width = shape
    spare_knots = 3  # room for the offset below, and for the fraction that int() drops
    knots_shape = [int(length / scale) + spare_knots for length in shape]
    knots = rng.standard_normal(knots_shape, np.float32)
    # In knot spacings. The offset keeps the knots from falling on the same pixels every time.
    left, top = rng.uniform(0.5, 1.5, 2)
    box = (left, top, left + width / scale, top + height / scale)
    field = Image.fromarray(knots).resize((width, height), Image.Resampling.BICUBIC, box)
    return np.asarray(field)


def blurred(pixels: Array, sigma: float | Array) -> Array:
    """The pixels after a Gaussian blur along their last two axes.

    `sigma` is its standard deviation in pixels: one number, or a pair for down and across.
    """
    return ndimage.gaussian_filter(pixels, sigma, axes=(-2, -1), truncate=3)
