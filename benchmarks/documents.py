"""Simulated pages, charts and drawings in colour, as 8-bit arrays drawn from a seed."""

import io
import textwrap
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, special

FONTS = ("DejaVuSerif", "DejaVuSans", "STIXGeneral")
PROSE = (
    "The harbour office opens at seven and closes when the last ferry has left. Pilots must report "
    "their draught before entering the northern channel, which was dredged in 1987 to a depth of "
    "twelve metres. Fees are payable within 30 days. Visitors may moor beside the old granary for "
    "two nights, provided that they keep the steps clear. Fresh water, diesel and charts can be "
    "bought from the chandler on Quay Street, who also repairs sails, winches and small engines."
)


def page(seed: int, points: int, size=(900, 620)) -> tuple[np.ndarray, str]:
    """The share of each pixel that ink covers, and the text."""
    rng = np.random.default_rng(seed)
    path = Path(matplotlib.get_data_path(), f"fonts/ttf/{FONTS[seed % len(FONTS)]}.ttf")
    font = ImageFont.truetype(path, points)
    width, height = size
    tops = range(2 * points, height - 3 * points, round(1.5 * points))
    letters = round((width - 4 * points) / (0.6 * points))
    lines = textwrap.wrap(" ".join(rng.choice(PROSE.split(), letters * len(tops))), letters)[
        : len(tops)
    ]
    canvas = Image.new("L", size)
    draw = ImageDraw.Draw(canvas)
    for top, line in zip(tops, lines, strict=True):
        draw.text((2 * points, top), line, 255, font)
    return np.asarray(canvas) / 255, " ".join(lines)


def printed(ink: np.ndarray, paper=(1, 1, 1), colour=(0, 0, 0)) -> np.ndarray:
    """RGB on the [0, 1] scale."""
    return paper + ink[..., None] * np.subtract(colour, paper)


def lighting(seed: int, shape: tuple[int, int]) -> np.ndarray:
    """RGB: a warm lamp off to one side, and a bluish shadow with a soft edge."""
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape) / max(shape)
    lamp_y, lamp_x = rng.uniform(0, 0.7, 2)
    lamp = 1 / (1 + 1.2 * ((y - lamp_y) ** 2 + (x - lamp_x) ** 2))
    angle = rng.uniform(0, 2 * np.pi)
    across = (x - x.mean()) * np.cos(angle) + (y - y.mean()) * np.sin(angle) - 0.08
    shade = special.expit(across / rng.uniform(0.008, 0.04))[..., None]
    return lamp[..., None] * ((1 - shade) * (1, 0.93, 0.78) + shade * (0.42, 0.44, 0.48))


def scanned(picture: np.ndarray, sigma: float, seed: int, blur: float = 0.6) -> np.ndarray:
    """8 bits, through a lens and with noise."""
    soft = ndimage.gaussian_filter(picture, blur, axes=(0, 1))
    return eight_bits(soft + np.random.default_rng(seed).normal(0, sigma, picture.shape))


def eight_bits(picture: np.ndarray) -> np.ndarray:
    return np.uint8(np.rint(255 * picture.clip(0, 1)))


def grey(pixels: np.ndarray) -> np.ndarray:
    return np.asarray(Image.fromarray(pixels).convert("L"))


def coloured(drawing: np.ndarray, seed: int) -> np.ndarray:
    """Each grey level gets a random hue at that luma, so that the grey form is the drawing."""
    levels = np.arange(256)[:, None]
    hues = np.random.default_rng(seed).uniform(-1, 1, (256, 3))
    hues -= hues @ [[0.299], [0.587], [0.114]]
    room = np.minimum(levels, 255 - levels) / np.abs(hues).max(axis=1, keepdims=True)
    return eight_bits((levels + room * hues) / 255)[eight_bits(drawing)]


def chart(kind: str) -> np.ndarray:
    """Matplotlib's "lines", "bars" or "pie", with their labels."""
    rng = np.random.default_rng(0)
    figure = Figure((6, 4), dpi=100)
    axes = figure.subplots()
    names = ["north", "south", "east", "west"]
    if kind == "lines":
        axes.plot(rng.normal(size=(60, 4)).cumsum(axis=0), label=names)
        axes.grid()
    elif kind == "bars":
        for offset, name in enumerate(names):
            axes.bar(5 * np.arange(6) + offset, rng.uniform(1, 9, 6), label=name)
    else:
        axes.pie(rng.uniform(1, 3, 4), labels=names, autopct="%.0f%%")
    axes.set_title("Arrivals by channel")
    figure.legend()
    figure.savefig(stream := io.BytesIO(), format="png")
    return np.asarray(Image.open(stream).convert("RGB"))
