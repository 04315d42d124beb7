"""Redraws the pictures in docs/pictures: python -m benchmarks.pictures"""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

import tl1cli
from benchmarks.common import SAMPLES, noisy, read

FOLDER = Path(__file__).parent.parent / "docs" / "pictures"
CROP, ZOOM, GAP, CAPTION = 112, 2, 8, 26


def row(name, sigma, corner, variants, photons=None):
    """Enlarged crops, captioned with the whole image's PSNR: the input, then each variant."""
    clean = read(SAMPLES / name)
    image = noisy(tl1cli.add_noise(clean, photons=photons, seed=1), sigma)
    axis = -1 if clean.ndim == 3 else None
    results = {"noisy": image} | {
        caption: tl1cli.denoise(image, channel_axis=axis, **options)
        for caption, options in variants.items()
    }
    crop = tuple(slice(start, start + CROP) for start in corner)
    return [
        (f"{caption}: {tl1cli.psnr(result, clean):.1f} dB", result[crop])
        for caption, result in results.items()
    ]


def save(name, *rows):
    side = CROP * ZOOM
    size = len(rows[0]) * (side + GAP) + GAP, len(rows) * (side + CAPTION + GAP)
    sheet = Image.new("RGB", size, "white")
    for down, panels in enumerate(rows):
        for across, (caption, pixels) in enumerate(panels):
            left, top = GAP + across * (side + GAP), GAP + down * (side + CAPTION + GAP)
            panel = Image.fromarray(np.rint(255 * pixels.clip(0, 1)).astype(np.uint8))
            sheet.paste(panel.resize((side, side), Image.Resampling.NEAREST), (left, top))
            font = ImageFont.load_default(15)
            ImageDraw.Draw(sheet).text((left, top + side + 3), caption, "black", font)
    sheet.save(FOLDER / name, optimize=True)


def main():
    FOLDER.mkdir(exist_ok=True)
    shapes, camera, coffee = (
        ("shapes.png", 0.1, (130, 128)),
        ("camera.png", 0.06, (100, 196)),
        ("coffee.png", 0.1, (226, 310)),
    )
    cell = ("cell.png", 0.01, (300, 350))
    methods = {name: {"method": name} for name in ("tv", "tl1", "tl1-patch")}
    save(
        "methods.png", row(*shapes, methods), row(*coffee, methods), row(*cell, methods, photons=20)
    )
    save("strength.png", row(*camera, {f"strength {s}": {"strength": s} for s in (0.5, 1, 2)}))
    knees = {f"a = {a}": {"a": a} for a in (0.25, 1, 10)}
    save("knee.png", row(*shapes, knees), row("camera.png", 0.1, camera[2], knees))


if __name__ == "__main__":
    main()
