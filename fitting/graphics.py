"""Clean pictures whose detail is as fine and irregular as noise: codes, tiny type and pixel art.

Each is (3, SIDE, SIDE) RGB from about 0 to 1, like those of pictures.py.
"""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from fitting.pictures import SIDE, between, blurred, scene, smooth_field

_SMOOTH_FILTERS = [each for each in Image.Resampling if each != Image.Resampling.NEAREST]


def _resized(rng, plane, filters):
    """A 2-D array of any shape, as SIDE x SIDE pixels, by one of these filters."""
    image = Image.fromarray(np.float32(plane))
    return np.asarray(image.resize((SIDE, SIDE), int(rng.choice(filters))))


def _enlarged(values, factor):
    """With each value repeated along the last two axes."""
    return values.repeat(factor, axis=-2).repeat(factor, axis=-1)


def _sometimes_turned(rng, ink):
    if rng.random() < 0.88:
        return ink
    how = rng.choice([Image.Resampling.BILINEAR, Image.Resampling.BICUBIC])
    return np.asarray(Image.fromarray(ink).rotate(between(rng, 0.5, 45), int(how)))


def _on_paper(rng, ink):
    """A picture from the share of each pixel that ink covers: mostly black on white."""
    paper = np.ones((3, 1, 1))
    colour = np.zeros((3, 1, 1))
    if rng.random() < 0.35:
        ink = ink.clip(0, 1)
        paper = rng.uniform(0.6, 1, (3, 1, 1))
        colour = rng.uniform(0, 0.4, (3, 1, 1))
    if rng.random() < 0.2:
        ink = 1 - ink
    return paper + ink * (colour - paper)


def _margins(rng, shape, width, gap):
    """A mask of the gaps between panels that are `width` pixels wide and high."""
    y, x = np.indices(shape) + rng.integers(width + gap, size=(2, 1, 1))
    return (y % (width + gap) >= width) | (x % (width + gap) >= width)


def code(rng):
    """Symbols of black and white modules, such as QR codes, resized by any factor and filter."""
    module_width = between(rng, 1, rng.choice([3, 3, 9]))
    module_height = module_width * rng.choice([1, between(rng, 1, 4)], p=[0.85, 0.15])
    shape = round(SIDE / module_height), round(SIDE / module_width)
    modules = rng.random(shape) < rng.normal(0.5, 0.03)
    if rng.random() < 0.6:
        modules &= ~_margins(rng, shape, int(between(rng, 20, 180)), int(between(rng, 2, 24)))
    drawn = _enlarged(modules, rng.choice([1, 1, 1, 2, 3, 4]))
    ink = _resized(rng, drawn, [*Image.Resampling, Image.Resampling.BILINEAR])
    ink = blurred(ink, rng.choice([0, rng.uniform(0.3, 0.8)], p=[0.85, 0.15]))
    return _on_paper(rng, _sometimes_turned(rng, ink))


def _font_glyphs(rng, points, is_smooth):
    """The ink of each letter of Pillow's own font, at any weight and slant."""
    font = ImageFont.load_default(points)
    alphabet = rng.choice([string.ascii_lowercase] * 3 + [string.printable[:94], string.digits])
    stroke = rng.choice([0, 0, rng.uniform(0, 0.05) * points])
    slant = rng.choice([0, 0, 0, 0.2])
    is_monospaced = rng.random() < 0.2
    glyphs = []
    for letter in alphabet:
        width = font.getlength("0" if is_monospaced else letter) + stroke
        canvas = Image.new("L", (max(round(width), 1), round(1.2 * points)))
        draw = ImageDraw.Draw(canvas)
        draw.fontmode = "L" if is_smooth else "1"
        draw.text((0, 0), letter, 255, font, stroke_width=stroke)
        shear = (1, slant, -slant * points / 2, 0, 1, 0)
        glyphs.append(np.asarray(canvas.transform(canvas.size, Image.Transform.AFFINE, shear)))
    return glyphs


def _invented_glyphs(rng, points, is_smooth):
    """The ink of letters made of random strokes, which stand for other fonts and scripts."""
    size = round(points * rng.uniform(0.5, 1)), round(1.2 * points)
    fine_size = np.multiply(size, 4)
    most_strokes = rng.integers(3, 10)
    thickness = max(round(4 * points * between(rng, 0.05, 0.14)), 3)
    how = Image.Resampling.BOX if is_smooth else Image.Resampling.NEAREST
    glyphs = []
    for _ in range(40):
        canvas = Image.new("L", tuple(fine_size))
        for _ in range(rng.integers(2, most_strokes + 1)):
            ends = rng.choice([0.15, 0.35, 0.6, 0.8], (2, 2))
            if rng.random() < 0.7:  # most strokes are upright or level
                axis = rng.integers(2)
                ends[1, axis] = ends[0, axis]
            ImageDraw.Draw(canvas).line((ends * fine_size).ravel().tolist(), 255, thickness)
        glyphs.append(np.asarray(canvas.resize(size, how)))
    return glyphs


def _typeset(rng, glyphs, shape):
    """The ink of a page of random words, from 0 to 1."""
    height = len(glyphs[0])
    space = np.zeros((height, max(height // 4, 1)), np.uint8)
    leading = round(height * between(rng, 0.75, 1.4))
    shortest_line = rng.choice([1, 1, rng.random()])
    letters = shape[1] // min(each.shape[1] for each in [*glyphs, space]) + 1
    page = np.zeros((shape[0] + height, shape[1]), np.uint8)
    for top in range(0, shape[0], leading):
        line = [glyphs[index] for index in rng.integers(len(glyphs), size=letters)]
        for index in np.flatnonzero(rng.random(letters) < 0.17):
            line[index] = space
        length = int(shape[1] * rng.uniform(shortest_line, 1))
        place = page[top : top + height, :length]
        np.maximum(place, np.hstack(line)[:, :length], out=place)
    return page[: shape[0]] / np.float32(255)


def tiny_type(rng):
    """A dense page of type 3 to 14 pixels high: drawn at that size, or drawn larger and reduced."""
    draw_glyphs = rng.choice([_font_glyphs, _invented_glyphs], p=[0.65, 0.35])
    if rng.random() < 0.4:
        glyphs = draw_glyphs(rng, between(rng, 5, 14), is_smooth=rng.random() < 0.75)
        ink = _typeset(rng, glyphs, (SIDE, SIDE))
    else:
        points = between(rng, 10, 26)
        side = SIDE * points / between(rng, 3, 12)
        glyphs = draw_glyphs(rng, points, is_smooth=rng.random() < 0.85)
        page = _typeset(rng, glyphs, (round(side), round(side * between(rng, 0.85, 1.2))))
        ink = _resized(rng, page, list(Image.Resampling))
    ink = ink * ~_margins(rng, ink.shape, int(between(rng, 100, 900)), rng.integers(40))
    return _on_paper(rng, _sometimes_turned(rng, ink))


def _tile(rng, side, colours, is_busy):
    """A sprite or a piece of ground, as indices into a palette of so many colours."""
    inks = rng.integers(colours, size=rng.integers(2, 7))
    field = smooth_field(rng, (side, side), between(rng, 1, 5))
    if is_busy:  # shaded pixel by pixel
        field = rng.uniform(0, 0.7) * field + rng.standard_normal(field.shape)
    shades = np.digitize(field, np.sort(rng.normal(0, 0.8, len(inks) - 1)))
    match rng.integers(5):
        case 0:  # ground, with scattered pixels
            shades = shades * (rng.random(shades.shape) < between(rng, 0.03, 0.8))
        case 1:  # bricks or a chequer
            y, x = np.indices(shades.shape)
            course = rng.choice([2, 4, 8])
            shades = np.where((y % course == 0) ^ (x % course == 0), 0, shades)
        case 2 | 3:  # a figure, mirrored, on a plain ground
            radius = np.hypot(*(np.indices(shades.shape) - (side - 1) / 2)) / side
            shades = shades * (radius < rng.uniform(0.35, 0.7))
            shades = np.maximum(shades, shades[:, ::-1])
    return inks[shades]


def _tile_map(rng, count):
    """(3, count, count) pixels of a few tiles that recur, in one palette."""
    side = rng.choice([6, 8, 8, 12, 16, 16, 32])
    palette = rng.random((3, int(between(rng, 3, 48))))
    if rng.random() < 0.4:  # shades of one hue
        palette = palette[0] * rng.uniform(0.4, 1, (3, 1)) + 0.1 * palette
    is_busy = rng.random() < 0.5
    tiles = [_tile(rng, side, palette.shape[1], is_busy) for _ in range(int(between(rng, 2, 80)))]
    if rng.random() < 0.4:
        tiles += [np.zeros_like(tiles[0])] * (len(tiles) // 2)
    across = count // side + 1
    chosen = np.stack(tiles)[rng.integers(len(tiles), size=(across, across))]
    indices = chosen.swapaxes(1, 2).reshape(across * side, -1)
    return palette[:, indices[:count, :count]]


def as_image(pixels):
    """(3, h, w) floats as an 8-bit image of Pillow's."""
    return Image.fromarray(np.uint8(np.rint(255 * np.moveaxis(pixels, 0, -1).clip(0, 1))))


def as_pixels(image):
    """An image of Pillow's as (3, h, w) floats."""
    return np.moveaxis(np.asarray(image.convert("RGB"), np.float32), -1, 0) / 255


def pixel_art(rng):
    """Tiles, or a scene in a few flat colours; as drawn, or enlarged by any factor and filter."""
    # Many stay as drawn, which is also how the estimator sees rows that were merely repeated.
    zoom = rng.choice([1, between(rng, 1.2, 5)], p=[0.4, 0.6])
    count = round(SIDE / zoom)
    if rng.random() < 0.8:
        art = _tile_map(rng, count)
    else:
        small = as_image(scene(rng)).resize((count, count), Image.Resampling.NEAREST)
        art = as_pixels(small.quantize(int(between(rng, 4, 16))))
    how = rng.choice([Image.Resampling.NEAREST, rng.choice(_SMOOTH_FILTERS)], p=[0.3, 0.7])
    return np.stack([_resized(rng, plane, [how]) for plane in art])
