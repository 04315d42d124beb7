"""Clean pictures that were dithered to a few levels, or to a palette."""

import numpy as np

from fitting.graphics import as_image, as_pixels
from fitting.pictures import SIDE, X, Y, between, drawing, photograph, scene, smooth_field, soft

# Where a pixel's error may go, as rows down and columns to the right.
_NEIGHBOURS = np.array([(0, 1), (0, 2), *((y, x) for y in (1, 2) for x in range(-2, 3))])
_REACH = 2


def _ramps(rng):
    """Smooth shading, in which the dither is all the detail that there is."""
    scale = between(rng, 40, 600)
    return 0.5 + 0.25 * np.stack([smooth_field(rng, X.shape, scale) for _ in range(3)])


def _thresholds(rng):
    """A screen from 0 to 1 for each pixel: Bayer's, one of clustered dots, or a shuffled one."""
    ranks = np.zeros((1, 1))
    for _ in range(rng.choice([1, 2, 2, 3, 3, 4])):
        ranks = np.block([[4 * ranks, 4 * ranks + 2], [4 * ranks + 3, 4 * ranks + 1]])
    side = rng.integers(3, 9)
    match rng.integers(6):
        case 0:
            radius = np.hypot(*(np.indices((side, side)) - rng.uniform(0.4, 0.6) * side))
            ranks = radius.ravel().argsort().argsort().reshape(side, side)
        case 1:
            ranks = rng.permutation(side * side).reshape(side, side)
    return (ranks[Y.astype(int) % len(ranks), X.astype(int) % len(ranks)] + 0.5) / ranks.size


def diffused(values, shares):
    """(C, h, w) values rounded to whole numbers, with each error passed on to later pixels.

    `shares` says how much of it each of `_NEIGHBOURS` gets. Pillow has only one such kernel.
    """
    _, height, width = values.shape
    padded = np.pad(values, [(0, 0), (0, _REACH), (_REACH, _REACH)])
    # Each row lags behind the one above, so that all pixels of a slanted front are independent.
    lag = _REACH + 1
    rows = np.arange(height)
    for front in range(width + lag * height):
        columns = front - lag * rows
        is_inside = (columns >= 0) & (columns < width)
        y = rows[is_inside]
        x = columns[is_inside] + _REACH
        wanted = padded[:, y, x]
        padded[:, y, x] = np.rint(wanted)
        error = wanted - np.rint(wanted)
        for (down, across), share in zip(_NEIGHBOURS, shares, strict=True):
            if share:
                padded[:, y + down, x + across] += share * error
    return padded[:, :height, _REACH:-_REACH]


def _kernel(rng):
    """Shares of the error that fall with distance. Some kernels drop a quarter of it."""
    distances = np.hypot(*_NEIGHBOURS.T)
    is_reached = distances < rng.choice([1.5, 2.1, 3])
    shares = is_reached * rng.uniform(0.6, 1.4, len(distances)) / distances ** rng.uniform(0, 3)
    return shares / shares.sum() * rng.choice([1, 1, 1, 0.75])


def _to_levels(rng, pixels):
    """With 2 to 16 even levels in each channel."""
    steps = int(between(rng, 1, 16))
    if rng.random() < 0.4:
        return np.floor(steps * pixels + _thresholds(rng)) / steps
    return diffused(steps * pixels, _kernel(rng)) / steps


def _to_palette(rng, pixels):
    """With 4 to 64 colours that suit the picture, or up to 216 that do not."""
    image = as_image(pixels)
    palette = image.quantize(int(between(rng, 4, 65)))
    if rng.random() < 0.3:
        palette = as_image(rng.random((3, 1, int(between(rng, 8, 217))))).quantize()
    if rng.random() < 0.7:
        return as_pixels(image.quantize(palette=palette))  # by Floyd and Steinberg's kernel
    screened = pixels + between(rng, 0.06, 0.4) * (_thresholds(rng) - 0.5)
    return as_pixels(as_image(screened).quantize(palette=palette, dither=0))


def dithered(rng):
    """A (3, SIDE, SIDE) picture after ordered dithering or error diffusion."""
    maker = rng.choice([photograph, scene, soft, drawing, _ramps], p=[0.4, 0.2, 0.1, 0.1, 0.2])
    pixels = np.float32(maker(rng)).clip(0, 1)
    if rng.random() < 0.3:
        pixels = pixels[:1]
    if rng.random() < 0.6:
        return np.broadcast_to(_to_levels(rng, pixels), (3, SIDE, SIDE))
    return _to_palette(rng, np.broadcast_to(pixels, (3, SIDE, SIDE)))
