"""Clean 8-bit pictures that look like noise: python -m benchmarks.graphics [PART...]

They are made by other code, fonts and photographs than fitting/ uses.
"""

import warnings
from itertools import product
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

import tl1cli
from benchmarks.common import at_least, run_parts

FILTERS = [Image.Resampling[name] for name in ("NEAREST", "BOX", "BILINEAR", "BICUBIC", "LANCZOS")]
FONTS = ("DejaVuSans", "DejaVuSerif", "DejaVuSansMono-Bold", "STIXGeneralItalic", "cmr10")
PROSE = (
    "A lens gathers light from 42 distant lamps, and each small well of the sensor counts what "
    "falls on it. Few photons make a grainy frame; many make a quiet one."
)
# Rows down, columns to the right, and the share of the error.
ATKINSON = [(y, x, 1 / 8) for y, x in ((0, 1), (0, 2), (1, -1), (1, 0), (1, 1), (2, 0))]
SIERRA_LITE = [(0, 1, 1 / 2), (1, -1, 1 / 4), (1, 0, 1 / 4)]
BAYER = np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]])


def scaled(image: Image.Image, factor: float, how: Image.Resampling) -> np.ndarray:
    return np.asarray(image.resize([round(factor * length) for length in image.size], how))


def qr_symbol(rng: np.random.Generator, modules: int) -> Image.Image:
    """Random modules with a QR code's three finders and its quiet zone, at one pixel each."""
    is_light = rng.random((modules, modules)) < 0.5
    ring = np.abs(np.indices((8, 8)) - 3).max(axis=0)
    for down, across in ((1, 1), (1, -1), (-1, 1)):
        is_light[::down, ::across][:8, :8] = np.isin(ring, (2, 4))
    return Image.fromarray(np.uint8(255 * np.pad(is_light, 4, constant_values=True)))


def codes(rng: np.random.Generator):
    """The name and the pixels of QR codes of three sizes, resized by four factors."""
    for modules, factor, how in product((29, 65, 125), (1.3, 1.75, 2.4, 3.6), FILTERS):
        symbol = qr_symbol(rng, modules)
        yield f"{modules} modules x{factor} {how.name}", scaled(symbol, factor, how)


def page(rng: np.random.Generator, font: str, points: int, side: int, mode: str) -> Image.Image:
    """A square full of words, in one of Matplotlib's fonts. Mode "1" has no antialiasing."""
    face = ImageFont.truetype(Path(matplotlib.get_data_path(), f"fonts/ttf/{font}.ttf"), points)
    canvas = Image.new("L", (side, side), 255)
    draw = ImageDraw.Draw(canvas)
    draw.fontmode = mode
    for top in range(0, side, round(1.15 * points)):
        draw.text((0, top), " ".join(rng.choice(PROSE.split(), side // points)), 0, face)
    return canvas


def pages(rng: np.random.Generator):
    """The name and the pixels of pages of type 4 to 10 pixels high, as drawn or reduced."""
    for font in FONTS:
        for points, mode in ((6, "L"), (8, "L"), (10, "L"), (9, "1")):
            yield f"{font} {points} mode {mode}", np.asarray(page(rng, font, points, 200, mode))
        large = page(rng, font, 20, 700, "L")
        for points, how in product((4, 7), FILTERS[1:]):
            yield f"{font} reduced to {points} {how.name}", scaled(large, points / 20, how)


def sprite_sheet(rng: np.random.Generator, side: int, colours: int) -> Image.Image:
    """Rows of outlined, symmetric creatures, each in three colours of one palette."""
    count = 96 // side
    indices = np.zeros((count, count, side, side), int)
    for place in np.ndindex(count, count):
        inks = rng.integers(2, colours, 3)
        half = rng.choice([0, 0, *inks], (side - 2, side // 2 - 1))
        body = np.pad(np.hstack([half, half[:, ::-1]]), 1)
        is_outline = ndimage.binary_dilation(body) & (body == 0)
        indices[place] = body + is_outline
    palette = rng.integers(256, size=(colours, 3), dtype=np.uint8)
    return Image.fromarray(palette[np.hstack(np.hstack(indices))])


def photographs(side: int) -> dict[str, Image.Image]:
    """Three of scikit-image's that the network was not fitted on."""
    names = ("astronaut", "coffee", "camera")
    return {name: Image.fromarray(getattr(data, name)()).resize((side, side)) for name in names}


def pixel_art(rng: np.random.Generator):
    """The name and the pixels of sprite sheets and of tiny posters, enlarged in several ways."""
    drawn = {}
    for side, colours in product((8, 16), (5, 16)):
        name = f"sprites of {side} in {colours}"
        drawn[name] = sprite_sheet(rng, side, colours)
        drawn[f"grey {name}"] = sprite_sheet(rng, side, colours).convert("L")
    for name in ("astronaut", "coffee"):
        drawn[f"{name} poster"] = photographs(64)[name].quantize(12).convert("RGB")
    nearest, _, bilinear, bicubic, _ = FILTERS
    ways = (1, nearest), (2, nearest), (2.5, nearest), (5, nearest), (1.5, bilinear), (3, bicubic)
    for name, (factor, how) in product(drawn, ways):
        yield f"{name} x{factor} {how.name}", scaled(drawn[name], factor, how)


def error_diffused(grey: np.ndarray, levels: int, kernel: list) -> np.ndarray:
    """8-bit pixels in so many levels, by the textbook's loop."""
    step = 255 / (levels - 1)
    rows = np.pad(grey / step, (0, 2)).tolist()
    for y, x in np.ndindex(grey.shape):
        wanted = rows[y][x]
        rows[y][x] = min(max(round(wanted), 0), levels - 1)
        for down, across, share in kernel:
            rows[y + down][x + across] += share * (wanted - rows[y][x])
    return np.uint8(np.rint(step * np.array(rows)[:-2, :-2]))


def screened(grey: np.ndarray, levels: int) -> np.ndarray:
    """8-bit pixels in so many levels, by Bayer's 4x4 screen."""
    step = 255 / (levels - 1)
    screen = np.tile((BAYER + 0.5) / 16, np.floor_divide(grey.shape, 4))
    return np.uint8(np.rint(step * np.floor(grey / step + screen)))


def dithered(rng: np.random.Generator):
    """The name and the pixels of photographs in 2 to 16 greys, or in a palette."""
    for name, image in photographs(4 * rng.integers(40, 80)).items():
        grey = np.asarray(image.convert("L"))
        for levels in (2, 3, 5, 8, 16):
            yield f"{name}, {levels} greys, Bayer", screened(grey, levels)
            yield f"{name}, {levels} greys, Atkinson", error_diffused(grey, levels, ATKINSON)
            yield f"{name}, {levels} greys, Sierra", error_diffused(grey, levels, SIERRA_LITE)
        colour = image.convert("RGB")
        yield f"{name}, web palette", np.asarray(colour.convert("P").convert("RGB"))
        for colours in (6, 16, 32, 64):
            palette = colour.quantize(colours, Image.Quantize.FASTOCTREE)
            indexed = colour.quantize(palette=palette)
            yield f"{name}, {colours} colours", np.asarray(indexed.convert(image.mode))


KINDS = {"resized codes": codes, "tiny type": pages, "pixel art": pixel_art, "dithering": dithered}


def pictures(kind: str) -> dict[str, np.ndarray]:
    """The pictures of one of `KINDS`, by name."""
    return dict(KINDS[kind](np.random.default_rng(0)))


def denoised(image: np.ndarray) -> np.ndarray:
    return tl1cli.denoise(image, channel_axis=-1 if image.ndim == 3 else None)


def clean():
    """The share of each kind that comes back with no pixel changed."""
    for kind in KINDS:
        is_kept = [np.array_equal(denoised(each), each) for each in pictures(kind).values()]
        yield f"{kind}, of {len(is_kept)} left alone", *at_least(100 * np.mean(is_kept), 90, "%")


def noisy():
    """With white noise added: the share that is denoised, and the mean gain."""
    for kind, sigma in product(KINDS, (0.02, 0.08)):
        gains = []
        for seed, truth in enumerate(pictures(kind).values()):
            image = tl1cli.add_noise(truth, sigma, seed=seed)
            gains.append(tl1cli.psnr(denoised(image), truth) - tl1cli.psnr(image, truth))
        share = 100 * np.count_nonzero(gains) / len(gains)
        case = f"{kind}, noise {sigma}: {share:.0f}% denoised; mean gain"
        yield case, *at_least(np.mean(gains), 0, " dB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", tl1cli.ConvergenceWarning)
    run_parts(clean, noisy)
