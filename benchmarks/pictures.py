"""Redraws the pictures in docs/pictures: python -m benchmarks.pictures"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data
from skimage.transform import iradon, radon

import tl1cli
from benchmarks import documents
from benchmarks.common import SAMPLES, noisy, read
from benchmarks.speed import TL1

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


def example(name, image, clean, window=(0, 1), **options):
    """A crop of the input and of the result, and what was removed at twice the contrast."""
    result = tl1cli.denoise(image, channel_axis=-1 if image.ndim == 3 else None, **options)
    low, high = window
    top, left = ((side - CROP) // 2 for side in image.shape[:2])
    image, result, clean = (
        (each[top : top + CROP, left : left + CROP] - low) / (high - low)
        for each in (image, result, clean)
    )
    panels = {"input": image, "result": result, "removed": 0.5 + 2 * (image - result)}
    save(f"example-{name}.png", [*panels.items(), ("truth", clean)])


def examples():
    """Simulated, so that they may be published."""
    rng = np.random.default_rng(0)
    cell = read(SAMPLES / "cell.png")[220:500, 270:550]
    example("microscopy", rng.poisson(20 * cell) / 20, cell, method="auto")

    body, angles = data.shepp_logan_phantom(), np.linspace(0, 180, 720, endpoint=False)
    counts = rng.poisson(3e3 * np.exp(-0.03 * radon(body, angles)))
    scan = iradon(-np.log(counts / 3e3) / 0.03, angles, filter_name="hann")
    example("ct", scan[170:], body[170:], window=(0.05, 0.4), method="auto")

    coffee = read(SAMPLES / "coffee.png")[150:400, 240:490]
    blotches = ndimage.gaussian_filter(rng.normal(0, 0.1, coffee.shape), (0.7, 0.7, 0.5))
    example("photograph", coffee + blotches, coffee, method="auto", grain=0.4)

    points = (rng.random((256, 256)) < 0.001) * rng.uniform(300, 2500, (256, 256))
    sky = 100 + ndimage.gaussian_filter(points, 1.3)
    example("sky", 1.0 * rng.poisson(sky), sky, window=(70, 200), keep_flux=True)


def scan():
    """A PDF's image before and after the command: reduced, and then a detail at full size."""
    import pikepdf

    ink, _ = documents.page(0, 17, (4 * CROP, 4 * CROP))
    page = documents.printed(ink, (0.95,) * 3, (0.1, 0.1, 0.2))
    page[268:, 218:] = page[0, 0]
    page[280:420, 230:420] = 0.95 * read(SAMPLES / "coffee.png")[60:340:2, 100:480:2]
    photograph = documents.scanned(page * documents.lighting(3, ink.shape), 0.02, 0, blur=0.3)
    with tempfile.TemporaryDirectory() as work:
        files = Path(work, "scan.pdf"), Path(work, "scan.denoised.pdf")
        Image.fromarray(photograph).save(files[0], quality=50)
        subprocess.run([*TL1, "denoise", files[0], "--deblock", "--flatten"], check=True)
        images = []
        for file in files:
            with pikepdf.open(file) as pdf:
                [stream] = pdf.pages[0].Resources.XObject.values()
                images.append(pikepdf.PdfImage(stream).as_pil_image())
    captions = ("input", "result")
    whole = [np.asarray(image.reduce(2)) / 255 for image in images]
    details = [np.asarray(image)[28 : 28 + CROP, 28 : 28 + CROP] / 255 for image in images]
    panels = zip(
        [*captions, *(f"{each}, detail" for each in captions)], whole + details, strict=True
    )
    save("example-scan.png", list(panels))


def preview():
    clean = SAMPLES / "shapes.png"
    with tempfile.TemporaryDirectory() as work:
        image = Path(work) / "noisy.png"
        Image.fromarray(np.uint8(np.rint(255 * noisy(read(clean), 0.1).clip(0, 1)))).save(image)
        sweep = ["--vary", "a=0.1,1", "--vary", "mu=10,20,40", "--crop", "56,112,200,140"]
        files = [image, "--reference", clean, "-o", FOLDER / "preview.png"]
        subprocess.run([*TL1, "preview", *files, *sweep], check=True)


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
    examples()
    scan()
    preview()


if __name__ == "__main__":
    main()
