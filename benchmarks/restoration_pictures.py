"""Redraws the pictures in docs/how-to/restore.md: python -m benchmarks.restoration_pictures"""

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage.restoration import inpaint_biharmonic, wiener

import tl1cli
from benchmarks.common import SAMPLES, noisy, read
from benchmarks.pictures import CROP, save
from tl1cli.degradations.psf import prepare


def panels(clean, corner, damaged, results):
    """Crops of the input and of the results, which are captioned with their PSNR."""
    crop = tuple(slice(start, start + CROP) for start in corner)
    scored = {f"{name}: {tl1cli.psnr(u, clean):.1f} dB": u for name, u in results.items()}
    return [(caption, u[crop]) for caption, u in (damaged | scored).items()]


def deblurred(name, corner):
    clean, psf = read(SAMPLES / name), prepare("motion:15,30", axes=2)
    f = noisy(ndimage.convolve(clean, psf, mode="wrap"), 0.01)
    filtered = (wiener(f, psf, balance) for balance in np.geomspace(1e-3, 0.1, 9))
    results = {"Wiener, tuned": max(filtered, key=lambda u: tl1cli.psnr(u, clean))}
    results |= {method: tl1cli.deblur(f, psf, method=method) for method in ("tl1", "tl1-patch")}
    return panels(clean, corner, {"blurred": f}, results)


def inpainted(name, corner):
    clean = read(SAMPLES / name)
    canvas = Image.new("L", clean.shape[1::-1])
    writing = "\n".join(["scratches and writing " * 4] * 16)
    ImageDraw.Draw(canvas).text((0, 0), writing, 255, ImageFont.load_default(26), stroke_width=1)
    missing = np.asarray(canvas) > 127
    f = np.where(missing[..., None], 1, clean)
    results = {"biharmonic": inpaint_biharmonic(f, missing, channel_axis=-1)}
    for method in ("tl1", "auto"):
        results[method] = tl1cli.inpaint(f, missing, method=method, channel_axis=-1)
    return panels(clean, corner, {"with holes": f}, results)


def upscaled(name, corner):
    clean = read(SAMPLES / name)
    half = Image.fromarray(clean.astype(np.float32))
    half = half.resize((half.width // 2, half.height // 2), Image.Resampling.BICUBIC)
    f = np.asarray(half)
    results = {"bicubic": np.asarray(half.resize(clean.shape[::-1], Image.Resampling.BICUBIC))}
    results |= {method: tl1cli.upscale(f, 2, method=method) for method in ("tl1", "auto")}
    return panels(clean, corner, {"half the size": f.repeat(2, 0).repeat(2, 1)}, results)


if __name__ == "__main__":
    save("deblur.png", deblurred("shapes.png", (130, 128)), deblurred("camera.png", (100, 196)))
    save("inpaint.png", inpainted("coffee.png", (226, 310)))
    save("upscale.png", upscaled("shapes.png", (130, 128)), upscaled("camera.png", (100, 196)))
