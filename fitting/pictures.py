"""Clean pictures to add noise to: (3, SIDE, SIDE) RGB from 0 to 1.

All are generated, but for those of photographs.py.
"""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import fft, ndimage

from fitting import photographs

SIDE = 320
Y, X = np.indices((SIDE, SIDE), np.float32)


class Picture(NamedTuple):
    pixels: np.ndarray
    kind: str


def between(rng, low, high):
    """Log-uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def smooth_field(rng, shape, scale):
    """Of about unit variance, with features `scale` pixels wide."""
    knots = rng.standard_normal([int(length / scale) + 3 for length in shape], np.float32)
    left, top = rng.uniform(0.5, 1.5, 2)
    box = left, top, left + shape[1] / scale, top + shape[0] / scale
    return np.asarray(Image.fromarray(knots).resize(shape[::-1], Image.Resampling.BICUBIC, box))


def fractal(rng, slope):
    """A Gaussian field whose amplitude falls as a power of the frequency, in some direction."""
    down, across = fft.fftfreq(SIDE)[:, None], fft.rfftfreq(SIDE)
    turned = (across + 1j * down) * np.exp(1j * rng.uniform(0, np.pi))
    radius = np.hypot(turned.real, turned.imag * between(rng, 1, 6) ** rng.integers(2))
    gain = (radius + between(rng, 0.003, 0.05)) ** -slope
    field = fft.irfft2(fft.rfft2(rng.standard_normal((SIDE, SIDE))) * gain)
    return ((field - field.mean()) / field.std()).astype(np.float32)


def hatching(rng):
    angle, period = rng.uniform(0, np.pi), between(rng, 2.3, 14)
    phase = (X * np.cos(angle) + Y * np.sin(angle)) * (2 * np.pi / period)
    bend = rng.choice([0, 1, 4, 12]) * smooth_field(rng, X.shape, between(rng, 25, 150))
    return np.tanh(between(rng, 0.5, 5) * np.sin(phase + bend)).astype(np.float32)


def strokes(rng, count, length, width=1):
    """Bent lines of random brightness: fur, twigs, filaments."""
    canvas = Image.new("F", (2 * SIDE, 2 * SIDE))
    draw, course, spread = ImageDraw.Draw(canvas), rng.uniform(0, 7), between(rng, 0.1, 4)
    turns = rng.normal(course, spread, (count, 1)) + rng.normal(0, 0.25, (count, 5)).cumsum(1)
    starts = rng.uniform(0, 2 * SIDE, (count, 2)) @ [1, 1j]
    for path in starts[:, None] + (length / 2 * np.exp(1j * turns)).cumsum(1):
        draw.line([(point.real, point.imag) for point in path], rng.uniform(0.2, 1), width)
    return np.asarray(canvas.reduce(2))


def _cropped(rng, name, least, most):
    """Reduced by a factor between these, and mirrored where that leaves it too small."""
    image, zoom = photographs.load(name), between(rng, least, most)
    size = np.minimum(np.multiply(image.size, zoom).astype(int), SIDE)
    corner = rng.random(2) * np.maximum(image.size - size / zoom - 1, 0)
    box = (*corner, *np.minimum(corner + size / zoom, image.size))
    how = rng.choice([Image.Resampling.LANCZOS, Image.Resampling.BICUBIC, Image.Resampling.BOX])
    pixels = np.asarray(image.resize(tuple(size), int(how), box), np.float32) / 255
    pixels = np.pad(pixels, [(0, SIDE - n) for n in size[::-1]] + [(0, 0)], "symmetric")
    return np.moveaxis(pixels, -1, 0)


def grit(rng):
    """Sand, bark or distant grass: the texture that is most like noise."""
    if rng.random() < 0.3:
        field = _cropped(rng, rng.choice(photographs.TEXTURES[:2]), 0.12, 0.4)[0]
    else:
        field = fractal(rng, rng.uniform(0, 0.7)) + 0.3 * rng.random() * fractal(rng, 1.5)
        field *= np.exp(0.3 * rng.random() * fractal(rng, 1.5))
    return (field - field.mean()) / field.std()


def texture(rng):
    match rng.integers(7):
        case 0 | 1:
            field = _cropped(rng, rng.choice(photographs.TEXTURES), 0.3, 1.1)[0]
        case 2:
            field = fractal(rng, rng.uniform(0.6, 1.8))
        case 3:  # patchy, as natural texture is
            field = fractal(rng, rng.uniform(0.2, 1.3)) * np.exp(0.6 * fractal(rng, 1.5))
        case 4:
            field = strokes(rng, int(between(rng, 200, 2500)), between(rng, 3, 30), 2)
        case 5:
            field = hatching(rng) + rng.integers(2) * hatching(rng) + 0.3 * fractal(rng, 1)
        case _:
            field = np.tanh(3 * fractal(rng, rng.uniform(0.8, 2)) - rng.uniform(0, 5))
    return (field - field.mean()) / (field.std() + 1e-6)


def _leaves(rng, count, smallest):
    """The labels of shapes that cover each other: the dead leaves of Lee, Mumford and Huang."""
    canvas = Image.new("I", (SIDE, SIDE))
    draw = ImageDraw.Draw(canvas)
    radii = np.minimum(smallest * rng.random(count) ** -0.6, SIDE / 2)
    for label, radius in enumerate(radii, 1):
        centre, reach = rng.uniform(0, SIDE, 2), radius * rng.uniform(0.4, 1.4, 2)
        box = [*(centre - reach), *(centre + reach)]
        if (shape := rng.integers(3)) == 2:
            draw.polygon(
                (centre + 1.6 * reach * rng.uniform(-1, 1, (4, 2))).ravel().tolist(), label
            )
        else:
            (draw.ellipse, draw.rectangle)[shape](box, label)
    return np.asarray(canvas)


def _colours(rng, count):
    grey = rng.uniform(0.05, 0.95, count)
    return (grey * np.exp(rng.normal(0, between(rng, 0.05, 0.5), (3, count)))).astype(np.float32)


def blurred(pixels, width):
    return ndimage.gaussian_filter(pixels, width, axes=(-2, -1), truncate=3)


def scene(rng):
    """Like a photograph: shaded and textured things, some out of focus."""
    count = int(between(rng, 4, 1200))
    labels = _leaves(rng, count, between(rng, 100, 260) / count**0.5)
    if rng.random() < 0.4:  # a landscape, behind the last few of them
        heights = Y + between(rng, 3, 40) * fractal(rng, 2)[0]
        ground = np.digitize(heights, np.sort(rng.uniform(30, SIDE - 30, rng.integers(1, 4))))
        labels = np.where(labels > count * rng.uniform(0.7, 1), labels, ground)
    if rng.random() < 0.6:  # ragged outlines
        shifts = [between(rng, 0.5, 8) * fractal(rng, 1.7) for _ in range(2)]
        labels = ndimage.map_coordinates(labels, np.add([Y, X], shifts), order=0, mode="mirror")
    textures = np.stack([rng.choice([texture, grit], p=[0.6, 0.4])(rng) for _ in range(3)])
    textures *= np.exp(rng.uniform(0, 0.6) * smooth_field(rng, X.shape, between(rng, 40, 300)))
    depth = between(rng, 0.03, 0.35) * np.exp(rng.normal(0, 0.8, count + 1))
    depth *= rng.random(count + 1) < rng.uniform(0.4, 1.3)
    relief = np.choose(rng.integers(3, size=count + 1)[labels], textures) * depth[labels]
    tint = rng.normal(0, 0.15, (3, 1, 1))
    light = relief * (1 + tint) + 0.2 * rng.random() * fractal(rng, 2.2)
    pixels = _colours(rng, count + 1)[:, labels] * np.exp(light.clip(-2, 1))
    pixels += 0.5 * rng.random() * tint * depth[labels] * textures[0]
    pixels = blurred(pixels, between(rng, 0.25, 0.9))
    pixels += rng.choice([0, rng.random()]) * (pixels - blurred(pixels, 1))
    if rng.random() < 0.4:
        focus = (0.5 + 2 * smooth_field(rng, X.shape, 200)).clip(0, 1)
        pixels += focus * (blurred(pixels, between(rng, 1, 5)) - pixels)
    return pixels / max(np.quantile(pixels[:, ::4, ::4], 0.99), 1)


def photograph(rng):
    """Reduced, so that its own noise is slight. The textures have none to speak of."""
    names, *zooms = rng.choice(np.array(photographs.SETS, object), p=(0.08, 0.17, 0.5, 0.25))
    pixels = _cropped(rng, rng.choice(names), *zooms)
    pixels += rng.choice([0, rng.uniform(0, 0.8)]) * (pixels - blurred(pixels, 1))
    return pixels[:, :: rng.choice([1, -1])]


def _glowing(rng):
    glow = np.zeros((SIDE, SIDE), np.float32)
    parts = rng.permutation([True, *(rng.random(2) < 0.4)])
    if parts[0]:  # cells
        inside = smooth_field(rng, X.shape, between(rng, 8, 70)) > rng.uniform(-0.5, 1.4)
        glow += inside * np.exp(between(rng, 0.03, 0.7) * texture(rng).clip(-3, 3))
    if parts[1]:  # filaments
        lines = strokes(rng, int(between(rng, 15, 900)), between(rng, 10, 90), rng.integers(1, 6))
        glow += 2 * lines * np.exp(0.7 * smooth_field(rng, X.shape, 80))
    if parts[2]:  # stars and puncta
        count = int(between(rng, 10, 3000))
        fluxes = np.minimum(rng.random(count) ** -0.8, 300)
        glow[*rng.integers(SIDE, size=(2, count))] += between(rng, 1, 10) * fluxes
    glow = blurred(glow, between(rng, 0.6, 2.8)) + rng.random() * blurred(glow, 7)
    return glow / (np.quantile(glow[::2, ::2], 0.999) + 1e-3)


def micrograph(rng):
    """Fluorescence, or the sky."""
    glow = _glowing(rng)
    channels = np.stack([glow, _glowing(rng), rng.random() * glow])
    return 0.8 * channels + between(rng, 0.002, 0.3) * (rng.random() < 0.85)


def body(rng):
    """A slice through organs or layers, in air."""
    bend = smooth_field(rng, X.shape, between(rng, 60, 200))
    radius = np.hypot(*((axis - SIDE / 2) / rng.uniform(50, 170) for axis in (Y, X)))
    radius = (radius if rng.random() < 0.75 else np.abs(Y - SIDE / 2) / 70) + 0.07 * bend
    folds = fractal(rng, rng.uniform(1.8, 3)) + between(rng, 0.3, 10) * radius
    tissues = rng.normal(0.45, between(rng, 0.01, 0.2), 7)
    tissues[rng.integers(7)] = rng.choice([0.05, 0.45, 0.95])
    pixels = tissues[np.floor(folds * between(rng, 0.1, 2)).astype(int) % 7]
    pixels *= 1 + between(rng, 0.002, 0.1) * texture(rng)
    pixels = np.where(np.abs(radius - 0.9) < rng.uniform(-0.04, 0.04), 0.9, pixels) * (radius < 1)
    pixels *= np.exp(rng.choice([0, 0.2, 0.6]) * (smooth_field(rng, X.shape, 130) - 1))
    pixels = blurred(pixels, between(rng, 0.4, 1.3))
    return np.stack([pixels] * 3)


def _lettering(rng):
    canvas, points = Image.new("L", (SIDE, SIDE)), int(between(rng, 7, 36))
    draw, font = ImageDraw.Draw(canvas), ImageFont.load_default(points)
    draw.fontmode = rng.choice(["1", "L", "L"])
    for top in range(0, SIDE, round(rng.uniform(1, 1.8) * points)):
        letters = rng.choice(
            list("abcdefghijklmnopqrstuvwxyzAEHMT0147.,      "), 2 * SIDE // points
        )
        draw.text((0, top), "".join(letters), 255, font)
    return np.asarray(canvas, np.float32) / 255


def drawing(rng):
    """Flat shapes, text, hatching, halftones and ramps."""
    count = int(between(rng, 2, 600))
    labels = _leaves(rng, count, 150 / count**0.5)
    pixels = _colours(rng, count + 1)[:, labels]
    tone = 0.5 + 0.25 * fractal(rng, 2)
    match rng.integers(9):
        case 0 | 1:
            ink = _lettering(rng)
        case 2:  # an engraving
            ink = 2 * np.maximum(hatching(rng), hatching(rng) - rng.uniform(0, 2)) - 4 * tone + 2
        case 3:
            ink = (hatching(rng) * hatching(rng) > 2 * tone - 1) * (labels % 2)
        case 4:
            ink = 2 * strokes(rng, int(between(rng, 10, 900)), between(rng, 10, 150), 2)
        case 5:  # squares
            side = rng.integers(5, 20)
            return _colours(rng, 4096)[:, (Y // side * 64 + X // side).astype(int)]
        case 6:
            return pixels * rng.integers(2) / 2 + smooth_field(rng, X.shape, 400) / 6 + 0.3
        case _:
            ink = 0 * X
    if ink.any() and rng.random() < 0.6:
        pixels = np.full_like(pixels, rng.choice([1, 0.9, 0.7]))
    pixels = pixels + ink.clip(0, 1) * (rng.choice([0, 0.1, 0.3]) - pixels)
    return blurred(pixels, rng.choice([0, 0, 0.4, 0.7]))


def soft(rng):
    """Through optics that leave the finest frequencies to the noise."""
    return blurred(rng.choice([scene, scene, micrograph])(rng), between(rng, 0.8, 3))


def smooth(rng):
    """A scene whose finest texture could not pass for white noise."""
    return blurred(scene(rng), rng.uniform(0.45, 0.8))


def sparse(rng):
    """To be shown in two or three values."""
    return rng.choice([scene, micrograph, body, drawing, drawing])(rng)


def grainy(rng):
    """A picture for noise so loud, sparse or coarse that it could pass for a code or for dither."""
    return rng.choice([scene, photograph, soft, micrograph, body])(rng)


def tissue(rng):
    """A section under an electron microscope: membranes and granules, with no flat place."""
    count = int(between(rng, 6, 150))
    labels = _leaves(rng, count, 120 / count**0.5)
    shifts = [between(rng, 3, 15) * fractal(rng, 2.5) for _ in range(2)]
    labels = ndimage.map_coordinates(labels, np.add([Y, X], shifts), order=0, mode="mirror")
    membranes = ndimage.morphological_gradient(labels, rng.integers(2, 6)) > 0
    granules = blurred(fractal(rng, rng.uniform(0, 1.2)), between(rng, 0.8, 2.5))
    granules = np.logaddexp(0, between(rng, 0.3, 3) * granules / granules.std())
    depths = between(rng, 0.03, 0.15) * np.exp(rng.normal(0, 0.3, count + 1))
    pixels = rng.normal(0.75, between(rng, 0.02, 0.15), count + 1)[labels]
    pixels -= depths[labels] * granules / granules.std() + rng.uniform(0.05, 0.35) * membranes
    return np.stack([blurred(pixels, rng.uniform(0.6, 1.6))] * 3)


def resized(rng):
    """A picture to be enlarged, with its noise or without any."""
    return rng.choice([scene, photograph, photograph, smooth, micrograph, drawing])(rng)


def lit(rng):
    """A picture to be rendered."""
    return rng.choice([scene, photograph, smooth])(rng)


SHARES = {scene: 0.27, photograph: 0.23, micrograph: 0.13, body: 0.11, drawing: 0.1}
SHARES |= {soft: 0.07, smooth: 0.05, sparse: 0.04}


def _head(rng):
    bend = smooth_field(rng, X.shape, between(rng, 60, 200))
    radius = np.hypot(*((axis - SIDE / 2) / rng.uniform(85, 150) for axis in (Y, X))) + 0.04 * bend
    folds = fractal(rng, rng.uniform(1.5, 2.4))
    white, grey, fluid = between(rng, 0.08, 0.6), between(rng, 0.12, 0.6), rng.choice([0.03, 1, 1])
    pixels = np.where(np.abs(folds) < rng.uniform(0.2, 0.9), grey, white)
    is_fluid = np.abs(folds) < between(rng, 0.03, 0.3) * radius * np.exp(0.7 * fractal(rng, 1.5))
    is_fluid |= (radius < 0.5) & (smooth_field(rng, X.shape, 30) > 1.1)
    pixels = np.where(is_fluid, fluid, pixels * (1 + between(rng, 0.01, 0.12) * fractal(rng, 1.2)))
    scalp = rng.choice([0, rng.random()]) * (np.abs(radius - 1.1) < rng.uniform(0.02, 0.06))
    return np.float32(pixels * (radius < 1) + scalp * np.exp(0.3 * fractal(rng, 1.2)))


def anatomy(rng):
    """Heads in air, at so few pixels that their folds are as fine as noise."""
    count = rng.integers(1, 5)
    heads = np.block([[_head(rng) for _ in range(count)] for _ in range(count)])
    pixels = np.asarray(Image.fromarray(heads).resize((SIDE, SIDE), Image.Resampling.LANCZOS))
    return np.stack(
        [blurred(pixels, rng.choice([0, 0.5]) if count > 1 else rng.uniform(0.5, 1.2))] * 3
    )


SCANS = {anatomy: 0.55, body: 0.25, micrograph: 0.1, scene: 0.1}


def draw_picture(rng, shares=SHARES):
    maker = rng.choice(list(shares), p=list(shares.values()))
    return Picture(maker(rng).clip(0, 1).astype(np.float32), maker.__name__)
