"""Clean pictures that were dithered to a few levels, or to a palette.

Dither looks like noise, but counts as part of the picture. Ordered dithering compares each pixel
with a repeating screen of thresholds. Error diffusion rounds each pixel in turn, and passes the
error on to the pixels that are still to come.
"""

import numpy as np

from fitting.draws import Array, Rng, log_uniform, smooth_field
from fitting.pictures.canvas import SHAPE, SIDE, from_pillow, to_pillow
from fitting.pictures.drawings import drawing
from fitting.pictures.photographs import photograph
from fitting.pictures.scenes import scene
from fitting.pictures.variants import blurred_picture

_REACH = 2  # the most rows or columns that an error moves
# Where a pixel's error may go, as rows down and columns to the right: first the rest of its own
# row, and then the two rows below.
_NEIGHBOURS = np.array(
    [(0, 1), (0, 2)] + [(down, across) for down in (1, 2) for across in (-2, -1, 0, 1, 2)]
)


def dithered(rng: Rng) -> Array:
    """A (3, SIDE, SIDE) picture, grey or in colour, after ordered dithering or error diffusion.

    The odds are set by judgement, to favour pictures with continuous tones.
    """
    kinds = [photograph, scene, blurred_picture, drawing, _ramps]
    make_picture = rng.choice(kinds, p=[0.4, 0.2, 0.1, 0.1, 0.2])
    pixels = make_picture(rng).astype(np.float32).clip(0, 1)
    if rng.random() < 0.3:  # grey
        pixels = pixels[:1]
    rgb_shape = (3, SIDE, SIDE)
    if rng.random() < 0.6:
        return np.broadcast_to(_dithered_to_levels(rng, pixels), rgb_shape)
    return _dithered_to_palette(rng, np.broadcast_to(pixels, rgb_shape))


def _ramps(rng: Rng) -> Array:
    """(3, SIDE, SIDE) smooth shading about mid-grey, in which dither is the only fine detail.

    The scale is set by judgement, from several blobs to one slope across the whole picture.
    """
    scale = log_uniform(rng, 40, 600)  # pixels
    # Each field has mean 0 and a variance near 1.
    return 0.5 + 0.25 * np.stack([smooth_field(rng, SHAPE, scale) for _ in range(3)])


def _dithered_to_levels(rng: Rng, pixels: Array) -> Array:
    """(C, SIDE, SIDE) pixels from 0 to 1, dithered to evenly spaced grey levels in each channel.

    The number of levels is set by judgement, at 2 to 16, which is 1 to 4 bits.
    """
    steps = int(log_uniform(rng, 1, 16))  # one fewer than the levels
    in_steps = steps * pixels
    if rng.random() < 0.4:  # ordered dithering: a value of 2.3 becomes 3 at 30% of the pixels
        return np.floor(in_steps + _threshold_screen(rng)) / steps
    return error_diffused(in_steps, _diffusion_kernel(rng)) / steps


def _dithered_to_palette(rng: Rng, pixels: Array) -> Array:
    """(3, SIDE, SIDE) pixels from 0 to 1, dithered to a palette, as in a GIF.

    The sizes are set by judgement: 4 to 64 colours that suit the picture, or 8 to 216 random ones.
    """
    image = to_pillow(pixels)
    colour_count = int(log_uniform(rng, 4, 65))
    palette = image.quantize(colour_count)
    if rng.random() < 0.3:
        colour_count = int(log_uniform(rng, 8, 217))
        # Pillow takes a palette from an image, here one row with a pixel of each colour.
        palette = to_pillow(rng.random((3, 1, colour_count))).quantize()

    if rng.random() < 0.7:
        return from_pillow(image.quantize(palette=palette))  # by Floyd and Steinberg's kernel
    # Ordered dithering: add the screen, and then take the nearest colour.
    screen_span = log_uniform(rng, 0.06, 0.4)  # a share of white
    screened = pixels + screen_span * (_threshold_screen(rng) - 0.5)
    return from_pillow(to_pillow(screened).quantize(palette=palette, dither=0))


def _threshold_screen(rng: Rng) -> Array:
    """(SIDE, SIDE) thresholds between 0 and 1 for ordered dithering, from a repeated square tile.

    A tile holds each rank from 0 to n - 1 once, and a threshold is (rank + 1/2) / n. The odds are
    set by judgement: mostly Bayer's matrix of side 2 to 16, and else a dot or a random order.
    """
    doublings = rng.choice([1, 2, 2, 3, 3, 4])  # Bayer's tile has the side 2**doublings
    side = rng.integers(3, 9)  # pixels, for the tiles that are not Bayer's
    match rng.integers(6):
        case 0:  # a clustered dot, whose ranks rise with the distance from its centre
            centre = rng.uniform(0.4, 0.6) * side
            y, x = np.indices((side, side))
            radius = np.hypot(y - centre, x - centre)
            nearest_first = radius.ravel().argsort()
            ranks = nearest_first.argsort().reshape(side, side)
        case 1:
            ranks = rng.permutation(side * side).reshape(side, side)
        case _:
            ranks = _bayer_matrix(doublings)
    row_in_tile, column_in_tile = np.indices(SHAPE) % len(ranks)
    return (ranks[row_in_tile, column_in_tile] + 0.5) / ranks.size


def _bayer_matrix(doublings: int) -> Array:
    """Bayer's square of ranks, of side 2**doublings, in which successive ranks lie far apart."""
    ranks = np.zeros((1, 1))
    for _ in range(doublings):
        ranks = np.block([[4 * ranks, 4 * ranks + 2], [4 * ranks + 3, 4 * ranks + 1]])
    return ranks


def _diffusion_kernel(rng: Rng) -> Array:
    """The share of a pixel's error that each of `_NEIGHBOURS` gets, in a random kernel.

    The shares fall as a power of the distance. The ranges are set by judgement, to span the usual
    kernels: from Floyd and Steinberg's four neighbours to all twelve, and some that, like
    Atkinson's, drop a quarter of the error.
    """
    distances = np.hypot(_NEIGHBOURS[:, 0], _NEIGHBOURS[:, 1])
    max_distance = rng.choice([1.5, 2.1, 3])  # pixels
    is_reached = distances < max_distance
    jitter = rng.uniform(0.6, 1.4, len(distances))
    exponent = rng.uniform(0, 3)
    weights = is_reached * jitter / distances**exponent
    passed_share = rng.choice([1, 1, 1, 0.75])
    return weights / weights.sum() * passed_share


def error_diffused(values: Array, shares: Array) -> Array:
    """(C, h, w) values rounded to whole numbers, with each error passed on to later pixels.

    `shares` says how much of the error each of `_NEIGHBOURS` gets; Pillow's own kernel is fixed.
    The result is that of a loop over the pixels in reading order. But each front, the pixels with
    one value of column + 3 * row, is rounded at once. An error moves at most 2 columns to the left
    as it moves down, so it always goes to a later front.
    """
    _, height, width = values.shape
    # The padding takes the errors that leave the picture.
    padded = np.pad(values, [(0, 0), (0, _REACH), (_REACH, _REACH)])
    lag = _REACH + 1  # columns for each row
    rows = np.arange(height)
    for front in range(width + lag * height):
        columns = front - lag * rows
        is_inside = (columns >= 0) & (columns < width)
        y = rows[is_inside]
        x = columns[is_inside] + _REACH

        unrounded = padded[:, y, x]  # (C, pixels of the front)
        rounded = np.rint(unrounded)
        padded[:, y, x] = rounded
        error = unrounded - rounded
        for (down, across), share in zip(_NEIGHBOURS, shares, strict=True):
            if share > 0:
                padded[:, y + down, x + across] += share * error
    return padded[:, :height, _REACH:-_REACH]
