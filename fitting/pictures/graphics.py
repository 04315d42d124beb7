"""Ink on paper whose detail is as fine and irregular as noise: matrix codes and tiny type.

The noise network sees them both clean and noisy, so that it learns to leave the clean ones alone.
`ink` is a 2-D array of the share of each pixel that is covered, from 0 to 1. A resampling filter
may overshoot that range. An option that is listed twice in `rng.choice` is twice as likely.
"""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from fitting.draws import Array, Rng, blurred, log_uniform
from fitting.pictures.canvas import SHAPE, SIDE, resized_to_canvas

_GLYPH_HEIGHT = 1.2  # in font sizes, which leaves room for descenders
_VISIBLE_ASCII = string.digits + string.ascii_letters + string.punctuation
_INVENTED_GLYPH_COUNT = 40
_SUPERSAMPLING = 4  # an invented glyph is drawn at this multiple of its size
_SPACE_SHARE = 0.17  # of the characters, for words of about five letters


def matrix_code(rng: Rng) -> Array:
    """A (3, SIDE, SIDE) sheet of random dark and light modules, as in QR codes, after resizing.

    A module is one square or bar of the code. The ranges are set by judgement. Most modules are 1
    to 3 pixels wide, where they look most like noise, and every one of Pillow's filters occurs.
    """
    max_module_width = rng.choice([3, 3, 9])  # pixels, like the next
    module_width = log_uniform(rng, 1, max_module_width)
    aspect = rng.choice([1, log_uniform(rng, 1, 4)], p=[0.85, 0.15])  # height over width
    module_height = module_width * aspect
    grid_shape = (round(SIDE / module_height), round(SIDE / module_width))

    uniform_values = rng.random(grid_shape)
    dark_share = rng.normal(0.5, 0.03)
    is_dark = uniform_values < dark_share
    if rng.random() < 0.6:  # separate symbols, with blank zones between them
        symbol_side = int(log_uniform(rng, 20, 180))  # modules, like the next
        gap = int(log_uniform(rng, 2, 24))
        is_dark &= ~_gap_mask(rng, grid_shape, symbol_side, gap)

    pixels_per_module = rng.choice([1, 1, 1, 2, 3, 4])  # before the resizing
    rendered = is_dark.repeat(pixels_per_module, axis=0).repeat(pixels_per_module, axis=1)
    resampling = rng.choice([*Image.Resampling, Image.Resampling.BILINEAR])
    ink = resized_to_canvas(rendered, resampling)
    blur_sigma = rng.choice([0, rng.uniform(0.3, 0.8)], p=[0.85, 0.15])  # pixels
    ink = _sometimes_rotated(rng, blurred(ink, blur_sigma))
    return _on_paper(rng, ink)


def tiny_type(rng: Rng) -> Array:
    """A dense (3, SIDE, SIDE) page of type, drawn at its final size, or drawn larger and resized.

    The final font sizes, 3 to 14 pixels, are set by judgement: from illegible to just legible.
    """
    make_glyphs = rng.choice([_font_glyphs, _invented_glyphs], p=[0.65, 0.35])
    if rng.random() < 0.4:
        font_size = log_uniform(rng, 5, 14)  # pixels
        is_antialiased = rng.random() < 0.75
        ink = _typeset(rng, make_glyphs(rng, font_size, is_antialiased), SHAPE)
    else:
        font_size = log_uniform(rng, 10, 26)  # pixels, like the next
        final_font_size = log_uniform(rng, 3, 12)
        is_antialiased = rng.random() < 0.85
        glyphs = make_glyphs(rng, font_size, is_antialiased)
        page_height = SIDE * font_size / final_font_size  # pixels
        aspect = log_uniform(rng, 0.85, 1.2)  # the resizing then narrows or widens the letters
        page = _typeset(rng, glyphs, (round(page_height), round(page_height * aspect)))
        resampling = rng.choice(list(Image.Resampling))
        ink = resized_to_canvas(page, resampling)

    # Blank lanes cut the page into square panels of text, like gutters and paragraph breaks.
    panel_side = int(log_uniform(rng, 100, 900))  # pixels, like the next
    gap = rng.integers(40)
    ink = ink * ~_gap_mask(rng, ink.shape, panel_side, gap)
    return _on_paper(rng, _sometimes_rotated(rng, ink))


def _font_glyphs(rng: Rng, font_size: float, is_antialiased: bool) -> list[Array]:
    """The 8-bit ink of each letter of an alphabet, in Pillow's own font of `font_size` pixels.

    The glyphs all have one height. The styles are set by judgement: mostly regular lower case, and
    sometimes bold, italic or monospaced.
    """
    font = ImageFont.load_default(font_size)
    lower_case = string.ascii_lowercase
    alphabet = rng.choice([lower_case, lower_case, lower_case, _VISIBLE_ASCII, string.digits])
    emboldening = rng.choice([0, 0, rng.uniform(0, 0.05) * font_size])  # pixels of outline
    slant = rng.choice([0, 0, 0, 0.2])  # pixels across for each pixel up
    is_monospaced = rng.random() < 0.2

    # The first two rows of an affine matrix, which slants a glyph about its middle.
    shear = (1, slant, -slant * font_size / 2, 0, 1, 0)
    height = round(_GLYPH_HEIGHT * font_size)
    glyphs = []
    for letter in alphabet:
        width = font.getlength("0" if is_monospaced else letter) + emboldening
        canvas = Image.new("L", (max(round(width), 1), height))
        draw = ImageDraw.Draw(canvas)
        draw.fontmode = "L" if is_antialiased else "1"
        draw.text((0, 0), letter, 255, font, stroke_width=emboldening)
        glyphs.append(np.asarray(canvas.transform(canvas.size, Image.Transform.AFFINE, shear)))
    return glyphs


def _invented_glyphs(rng: Rng, font_size: float, is_antialiased: bool) -> list[Array]:
    """The 8-bit ink of letters made of random strokes, which stand in for other fonts and scripts.

    The glyphs all have the same height and width. That width and the limit on a glyph's strokes are
    drawn independently. The ranges are set by judgement: a width of a half to one font size, and
    2 to 9 strokes.
    """
    width = round(font_size * rng.uniform(0.5, 1))  # pixels
    height = round(_GLYPH_HEIGHT * font_size)
    fine_size = np.multiply((width, height), _SUPERSAMPLING)  # of the supersampled canvas
    max_strokes = rng.integers(3, 10)
    weight = log_uniform(rng, 0.05, 0.14)  # a stroke's thickness, in font sizes
    fine_thickness = max(round(_SUPERSAMPLING * font_size * weight), 3)
    resampling = Image.Resampling.BOX if is_antialiased else Image.Resampling.NEAREST

    glyphs = []
    for _ in range(_INVENTED_GLYPH_COUNT):
        canvas = Image.new("L", tuple(fine_size))
        stroke_count = rng.integers(2, max_strokes + 1)
        for _ in range(stroke_count):
            # (end, x or y): both ends, as shares of the glyph's width and height.
            ends = rng.choice([0.15, 0.35, 0.6, 0.8], (2, 2))
            if rng.random() < 0.7:  # most strokes are upright or level
                axis = rng.integers(2)
                ends[1, axis] = ends[0, axis]
            fine_ends = (ends * fine_size).ravel().tolist()
            ImageDraw.Draw(canvas).line(fine_ends, 255, fine_thickness)
        glyphs.append(np.asarray(canvas.resize((width, height), resampling)))
    return glyphs


def _typeset(rng: Rng, glyphs: list[Array], shape: tuple[int, int]) -> Array:
    """The ink, from 0 to 1, of a page of this shape that is filled with random words.

    `glyphs` are 8-bit arrays of one height. The ranges are set by judgement, from lines that
    overlap to loose ones. Lines are cut off at the page's edge, or on some pages at random lengths.
    """
    page_height, page_width = shape
    glyph_height = len(glyphs[0])
    space = np.zeros((glyph_height, max(glyph_height // 4, 1)), np.uint8)
    line_spacing = round(glyph_height * log_uniform(rng, 0.75, 1.4))  # pixels
    min_line_share = rng.choice([1, 1, rng.random()])  # of the page's width
    narrowest = min(glyph.shape[1] for glyph in [*glyphs, space])
    letters_per_line = page_width // narrowest + 1  # enough, whichever are drawn

    # The spare rows let the last line run off the page.
    page = np.zeros((page_height + glyph_height, page_width), np.uint8)
    for top in range(0, page_height, line_spacing):
        letters = [glyphs[index] for index in rng.integers(len(glyphs), size=letters_per_line)]
        is_space = rng.random(letters_per_line) < _SPACE_SHARE
        for position in np.flatnonzero(is_space):
            letters[position] = space
        line_width = int(page_width * rng.uniform(min_line_share, 1))  # pixels
        line = np.hstack(letters)[:, :line_width]
        place = page[top : top + glyph_height, :line_width]
        np.maximum(place, line, out=place)
    return page[:page_height] / np.float32(255)


def _gap_mask(rng: Rng, shape: tuple[int, ...], panel_side: int, gap: int) -> Array:
    """A boolean array of an (h, w) shape, which is True in the lanes between square panels.

    The panels lie on a grid with a random offset. `panel_side` and the lanes' width, `gap`, count
    elements of the array, which may be pixels or modules.
    """
    period = panel_side + gap
    offsets = rng.integers(period, size=(2, 1, 1))  # down and across
    y, x = (np.indices(shape) + offsets) % period  # the place within one period of the grid
    return (y >= panel_side) | (x >= panel_side)


def _sometimes_rotated(rng: Rng, ink: Array) -> Array:
    """The ink as it is or, about one time in eight, rotated about its centre.

    The angles are set by judgement, from a scanner's slight skew to the diagonal.
    """
    if rng.random() < 0.88:
        return ink
    resampling = rng.choice([Image.Resampling.BILINEAR, Image.Resampling.BICUBIC])
    angle = log_uniform(rng, 0.5, 45)  # degrees
    return np.asarray(Image.fromarray(ink).rotate(angle, int(resampling)))


def _on_paper(rng: Rng, ink: Array) -> Array:
    """The (3, h, w) picture paper + ink * (ink_colour - paper), for (h, w) ink.

    The odds are set by judgement: mostly black on white, sometimes a dark colour on a light one,
    and sometimes the negative.
    """
    paper = np.ones((3, 1, 1))
    ink_colour = np.zeros((3, 1, 1))
    if rng.random() < 0.35:
        # Black on white needs no such clip, since the finished picture is clipped to 0 to 1.
        ink = ink.clip(0, 1)
        paper = rng.uniform(0.6, 1, (3, 1, 1))
        ink_colour = rng.uniform(0, 0.4, (3, 1, 1))
    if rng.random() < 0.2:
        ink = 1 - ink
    return paper + ink * (ink_colour - paper)
