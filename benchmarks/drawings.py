"""Synthetic images on the [0, 1] scale, drawn from a seed."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, spatial


def shapes(size: int = 256) -> np.ndarray:
    """Flat geometric shapes with hard edges."""
    canvas = Image.new("L", (256, 256), 51)
    draw = ImageDraw.Draw(canvas)
    draw.rectangle((20, 22, 112, 98), fill=217)
    draw.rectangle((44, 44, 88, 76), fill=115)
    draw.ellipse((140, 16, 238, 114), fill=166)
    draw.ellipse((171, 47, 207, 83), fill=20)
    draw.polygon([(18, 232), (74, 122), (130, 232)], fill=235)
    draw.regular_polygon((74, 196, 20), 4, rotation=45, fill=140)
    draw.rectangle((146, 134, 238, 184), fill=128)
    for left, width in ((146, 14), (170, 10), (190, 7), (207, 5), (222, 3)):
        draw.rectangle((left, 198, left + width, 238), fill=204)
    return np.asarray(canvas.resize((size, size), Image.Resampling.NEAREST)) / 255


def phantom(size: int = 256) -> np.ndarray:
    """A chest-like slice made of ellipses."""
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    image = np.full((size, size), 0.05)
    for centre, axes, degrees, level in (
        ((0, 0), (0.92, 0.70), 0, 0.38),
        ((0, 0), (0.84, 0.62), 0, 0.55),
        ((-0.42, -0.02), (0.27, 0.46), 12, 0.14),
        ((0.44, -0.02), (0.25, 0.44), -12, 0.14),
        ((0.06, -0.14), (0.23, 0.19), 35, 0.74),
        ((0, 0.40), (0.12, 0.11), 0, 0.95),
        ((0, 0.40), (0.05, 0.05), 0, 0.45),
        ((0, -0.54), (0.12, 0.035), 0, 0.95),
        ((-0.46, 0.14), (0.06, 0.05), 0, 0.62),
        ((0.50, -0.16), (0.035, 0.035), 0, 0.62),
    ):
        turned = (x - centre[0] + 1j * (y - centre[1])) * np.exp(-1j * np.radians(degrees))
        image[np.hypot(turned.real / axes[0], turned.imag / axes[1]) <= 1] = level
    return np.rint(image * 65535) / 65535


def label_map(seed: int, cells: int = 40, size: int = 256) -> np.ndarray:
    """Voronoi cells with random grey levels."""
    rng = np.random.default_rng(seed)
    pixels = np.indices((size, size)).reshape(2, -1).T
    nearest = spatial.KDTree(rng.uniform(0, size, (cells, 2))).query(pixels)[1]
    return rng.integers(20, 236, cells)[nearest].reshape(size, size) / 255


def blobs(seed: int, levels: int = 2, size: int = 256) -> np.ndarray:
    """A smooth random field cut into a few levels from black to white, like a segmentation."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).random((size, size)), 9)
    cuts = np.quantile(field, np.arange(1, levels) / levels)
    return np.rint(np.digitize(field, cuts) * 255 / (levels - 1)) / 255


def lettering(seed: int, points: int = 22, smooth: bool = False, size: int = 256) -> np.ndarray:
    """Lines of black letters on white, with hard or antialiased edges."""
    rng = np.random.default_rng(seed)
    canvas = Image.new("L", (size, size), 255)
    draw = ImageDraw.Draw(canvas)
    draw.fontmode = "L" if smooth else "1"
    for top in range(6, size - points, round(1.4 * points)):
        line = "".join(rng.choice(list("abcdefghiklmnoprstuvwy    "), size // 4))
        draw.text((6, top), line, fill=0, font=ImageFont.load_default(points))
    return np.asarray(canvas) / 255
