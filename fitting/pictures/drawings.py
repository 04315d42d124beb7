"""Generated drawings: flat shapes, text, engravings, halftones and colour ramps.

`ink` is the share of each pixel that is covered, once it is clipped to 0 to 1. `hatching` gives
stripes from -1 to 1, and `strokes` gives lines of 0.2 to 1 on a ground of 0. The random fields have
mean 0 and a variance near 1. An option that is listed twice in `rng.choice` or in a `case` is twice
as likely.
"""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from fitting.draws import Array, Rng, blurred, log_uniform, smooth_field
from fitting.pictures.canvas import SHAPE, SIDE, X, Y
from fitting.pictures.regions import dead_leaves, random_colours
from fitting.pictures.textures import hatching, power_law_field, strokes

# The repeated spaces break a line into words.
_CHARACTERS = list("abcdefghijklmnopqrstuvwxyzAEHMT0147.,      ")
_MAX_SQUARES_ACROSS = 64  # derived: SIDE over the smallest side that `_colour_chart` draws


def drawing(rng: Rng) -> Array:
    """A (3, SIDE, SIDE) drawing in one of several styles, most of them ink over flat colours.

    The numbers are set by judgement, from a few large shapes to many small ones, and from sparse
    lines to dense.
    """
    count = int(log_uniform(rng, 2, 600))
    labels = dead_leaves(rng, count, min_radius=150 / count**0.5)  # each pixel's shape, 0 to count
    shapes = random_colours(rng, count + 1)[:, labels]
    tone = 0.5 + 0.25 * power_law_field(rng, exponent=2)  # the brightness that ink is to render

    match rng.integers(9):
        case 0 | 1:
            ink = _lettering(rng)
        case 2:
            ink = _engraving(rng, tone)
        case 3:  # a halftone on every other shape, whose dots are where two hatchings cross
            screen = hatching(rng) * hatching(rng)
            ink = (screen > 2 * tone - 1) * (labels % 2)  # 2 tone - 1 is on the screen's scale
        case 4:  # a line drawing
            line_count = int(log_uniform(rng, 10, 900))
            line_length = log_uniform(rng, 10, 150)  # pixels
            ink = 2 * strokes(rng, line_count, line_length, half_pixels_wide=2)
        case 5:
            return _colour_chart(rng)
        case 6:  # a smooth ramp, alone or over the shapes
            shapes_weight = rng.integers(2)  # 0 or 1
            ramp = smooth_field(rng, SHAPE, scale=400)
            return shapes * shapes_weight / 2 + ramp / 6 + 0.3
        case _:  # the shapes alone
            ink = np.zeros(SHAPE, np.float32)
    return _inked(rng, shapes, ink)


def _lettering(rng: Rng) -> Array:
    """The (SIDE, SIDE) ink, from 0 to 1, of lines of random letters.

    The sizes are set by judgement, from small print to headings. graphics.py has smaller type.
    """
    font_size = int(log_uniform(rng, 7, 36))  # pixels
    font = ImageFont.load_default(font_size)
    canvas = Image.new("L", SHAPE)
    draw = ImageDraw.Draw(canvas)
    draw.fontmode = rng.choice(["1", "L", "L"])  # two in three are anti-aliased
    line_spacing = round(rng.uniform(1, 1.8) * font_size)  # pixels
    letters_per_line = 2 * SIDE // font_size  # a letter is about half as wide as it is high
    for top in range(0, SIDE, line_spacing):
        letters = rng.choice(_CHARACTERS, letters_per_line)
        draw.text((0, top), "".join(letters), 255, font)
    return np.asarray(canvas, np.float32) / 255


def _engraving(rng: Rng, tone: Array) -> Array:
    """The unclipped ink of two sets of crossing lines, which thicken where `tone` is dark.

    The second set is lowered by up to its whole range, so it may hardly show at all.
    """
    first_lines = hatching(rng)
    second_lines = hatching(rng)
    lowering = rng.uniform(0, 2)
    lines = np.maximum(first_lines, second_lines - lowering)
    # This is 2 * (lines - (2 tone - 1)): ink lies where the lines exceed the tone, put on their
    # scale of -1 to 1. The outer factor steepens its edges.
    return 2 * lines - 4 * tone + 2


def _colour_chart(rng: Rng) -> Array:
    """(3, SIDE, SIDE) squares of random flat colours.

    Their sides are set by judgement, both below and above the noise network's cells of 8 pixels.
    """
    side = rng.integers(5, 20)  # pixels
    colours = random_colours(rng, _MAX_SQUARES_ACROSS**2)  # (3, squares)
    # Y and X are each pixel's row and column, so the squares are numbered row by row.
    square_of_pixel = Y // side * _MAX_SQUARES_ACROSS + X // side
    return colours[:, square_of_pixel.astype(int)]


def _inked(rng: Rng, shapes: Array, ink: Array) -> Array:
    """The (3, SIDE, SIDE) shapes with dark ink over them, or more often that ink on blank paper.

    The greys and the blur are set by judgement, to cover both exact renderings and scans.
    """
    ground = shapes
    if ink.any() and rng.random() < 0.6:
        paper_grey = rng.choice([1, 0.9, 0.7])
        ground = np.full_like(shapes, paper_grey)
    ink_grey = rng.choice([0, 0.1, 0.3])
    pixels = ground + ink.clip(0, 1) * (ink_grey - ground)
    blur_sigma = rng.choice([0, 0, 0.4, 0.7])  # pixels
    return blurred(pixels, blur_sigma)
