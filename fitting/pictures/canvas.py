"""The square grid that every clean picture is drawn on, and conversions to and from Pillow."""

import numpy as np
from PIL import Image

from fitting.draws import Array

SIDE = 320  # pixels: the largest example, 256 and a margin, with room to move the crop
SHAPE = (SIDE, SIDE)
# The row and the column of each pixel.
Y, X = np.indices(SHAPE, np.float32)


def grey_to_rgb(plane: Array) -> Array:
    """An (h, w) grey picture as (3, h, w), with three equal channels."""
    return np.stack([plane] * 3)


def resized_to_canvas(plane: Array, resampling: int) -> Array:
    """A 2-D array of any shape, resized to (SIDE, SIDE) floats by one of Pillow's filters."""
    image = Image.fromarray(plane.astype(np.float32))
    return np.asarray(image.resize(SHAPE, int(resampling)))


def to_pillow(pixels: Array) -> Image.Image:
    """(3, h, w) floats as an 8-bit RGB image of Pillow's. Values outside 0 to 1 are clipped."""
    channels_last = np.moveaxis(pixels, 0, -1).clip(0, 1)
    return Image.fromarray(np.rint(255 * channels_last).astype(np.uint8))


def from_pillow(image: Image.Image) -> Array:
    """An 8-bit image of Pillow's as (3, h, w) RGB floats from 0 to 1."""
    channels_last = np.asarray(image.convert("RGB"), np.float32)
    return np.moveaxis(channels_last, -1, 0) / 255
