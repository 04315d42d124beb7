"""Deblurring, inpainting and enlarging against their usual peers, with no parameters given.

    TL1_TEST_DATA=DIR python -m benchmarks.restoration [PART...]

The parts are photographs, drawings, photons, inpainting, enlarging and speed.
"""

import time
from functools import partial
from itertools import product

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage, optimize, signal
from skimage.restoration import inpaint_biharmonic, richardson_lucy, wiener

import tl1cli
from benchmarks import drawings as drawn
from benchmarks.common import (
    SAMPLES,
    at_least,
    at_most,
    data_folder,
    data_set,
    noisy,
    read,
    run_parts,
)

SIGMA = 0.01
deblur = partial(tl1cli.deblur, threads=1)


def psnr(image, clean, peak=1):
    return 10 * np.log10(peak**2 / np.mean((np.clip(image, 0, peak) - clean) ** 2))


def kernels():
    return [np.load(path) for path in sorted(data_folder("restoration/kernels").glob("*.npy"))]


def small_set12():
    return list(data_set("set12").values())[:7]


def blurred(clean, psf, seed=0):
    return noisy(ndimage.convolve(clean, psf, mode="wrap"), SIGMA, seed)


def valid_region(psf):
    """The pixels that no light reached by wrapping around."""
    return tuple(slice(size // 2, -(size // 2)) for size in psf.shape)


def at_best(score, low, high):
    """The highest score of one parameter, to within 10% of its value."""
    search = optimize.minimize_scalar(
        lambda x: -score(np.exp(x)), bounds=np.log([low, high]), options={"xatol": 0.1}
    )
    return -search.fun


def shown(label, decibels):
    return [label, f"{decibels:.2f} dB", "", ""]


def photographs():
    def scores(seed, clean, psf):
        f, valid = blurred(clean, psf, seed), valid_region(psf)
        yield at_best(lambda balance: psnr(wiener(f, psf, balance), clean), 1e-4, 0.3)
        for method in ("tl1", "tl1-patch"):
            whole, cut = (deblur(each, psf, method=method) for each in (f, f[valid]))
            yield from (psnr(whole, clean), *(psnr(u, clean[valid]) for u in (whole[valid], cut)))

    cases = product(small_set12(), kernels())
    if table := [list(scores(seed, *case)) for seed, case in enumerate(cases)]:
        peer, *ours = np.mean(table, axis=0)
        yield shown("Wiener filter at its best balance", peer)
        for method, target, (whole, inner, cut) in (
            ("tl1", 2, ours[:3]),
            ("tl1-patch", 3.4, ours[3:]),
        ):
            yield shown(method, whole)
            yield [f"{method} over Wiener", *at_least(whole - peer, target, " dB")]
            yield [f"{method}, lost on the valid region", *at_most(inner - cut, 0.7, " dB")]


def drawings():
    def scores(seed, clean, psf):
        f = blurred(clean, psf, seed)
        tv = at_best(lambda mu: psnr(deblur(f, psf, method="tv", mu=mu), clean), 100, 5000)
        return tv, psnr(deblur(f, psf), clean)

    pictures = {
        "shapes": drawn.shapes(),
        "phantom": drawn.phantom(),
        "label map": drawn.label_map(1),
        "lettering": drawn.lettering(1),
    }
    gains = []
    for name, clean in pictures.items() if (psfs := kernels()) else ():
        tv, tl1 = np.mean([scores(seed, clean, psf) for seed, psf in enumerate(psfs)], axis=0)
        yield from (shown(f"{name}: tv at its best mu", tv), shown(f"{name}: tl1", tl1))
        gains.append(tl1 - tv)
    if gains:
        yield ["tl1 over tv", *at_least(np.mean(gains), 5, " dB")]


def richardson_lucy_steps(counts, psf, most):
    """What scikit-image's `richardson_lucy` returns for each number of steps, in one run."""
    estimate = np.full(counts.shape, 0.5, counts.dtype)
    for step in range(1, most + 1):
        ratio = counts / (signal.convolve(estimate, psf, "same") + 1e-12)
        estimate = estimate * signal.convolve(ratio, np.flip(psf), "same")
        if step == 2:
            np.testing.assert_allclose(
                estimate, richardson_lucy(counts, psf, 2, clip=False), 1e-4, 1e-4
            )
        yield estimate


def photons():
    """The peer gets the PSF both as it is and padded to an odd size, which moves its origin."""
    if not (folder := data_folder("restoration/psf/bars")).is_dir():
        return
    actual, data, psf = (
        tifffile.imread(folder / f"{name}.tif") for name in ("actual", "data", "kernel")
    )
    psf /= psf.sum()
    for peak in (30, 1000):
        counts = np.random.default_rng(0).poisson(data * (peak / data.max())).astype(np.float32)
        truth = actual * (counts.sum() / actual.sum())
        score = partial(psnr, clean=truth, peak=truth.max())
        runs = (richardson_lucy_steps(counts, each, 100) for each in (psf, np.pad(psf, (0, 1))))
        peer = max(score(estimate) for run in runs for estimate in run)
        result = deblur(counts, psf, volume=True)
        yield shown(f"{peak} photons: Richardson-Lucy at its best step", peer)
        yield [f"{peak} photons: tl1", *at_least(score(result), round(peer, 2), " dB")]


def inpainting():
    def scores(seed, clean):
        missing = np.random.default_rng(seed).random(clean.shape) < 0.5
        damaged = np.where(missing, 0, clean)
        yield psnr(inpaint_biharmonic(damaged, missing), clean)
        yield psnr(tl1cli.inpaint(damaged, missing, method="tl1"), clean)
        yield psnr(tl1cli.inpaint(damaged, missing), clean)

    if table := [list(scores(*case)) for case in enumerate(small_set12())]:
        biharmonic, tl1, default = np.mean(table, axis=0)
        yield from (shown("biharmonic", biharmonic), shown("tl1", tl1))
        yield ["default", *at_least(default, 32.7, " dB")]


def enlarging():
    """From 8-bit colour to 8-bit colour. Scored on 16-235 luma, without a border of 2 pixels."""

    def luma(pixels):
        return (np.asarray(pixels)[2:-2, 2:-2] / 255 @ [65.481, 128.553, 24.966] + 16) / 255

    def scores(path):
        small, large = Image.open(path), Image.open(path.with_name(path.name.replace("LR", "HR")))
        upscale = partial(tl1cli.upscale, np.asarray(small), 2, channel_axis=-1)
        results = (
            small.resize(large.size, Image.Resampling.BICUBIC),
            upscale(method="tl1"),
            upscale(),
        )
        return [psnr(luma(result), luma(large)) for result in results]

    if table := [scores(path) for path in data_folder("restoration/set5-x2").glob("*LR.png")]:
        bicubic, tl1, default = np.mean(table, axis=0)
        yield from (shown("bicubic", bicubic), shown("tl1", tl1))
        yield ["default", *at_least(default, 36.2, " dB")]


def speed():
    """CPU time on one thread, for a 512x512 float32 photograph whose edges do not wrap around."""
    clean = read(SAMPLES / "camera.png")
    grainy, seconds = noisy(clean, 0.1), []
    for psf in kernels()[::2]:
        f = noisy(ndimage.convolve(clean, psf), SIGMA)
        calls = (
            partial(richardson_lucy, f, psf, 30),
            partial(deblur, f, psf),
            partial(tl1cli.denoise, grainy, method="tl1-patch", threads=1),
            partial(deblur, f, psf, method="tl1-patch"),
        )
        seconds.append(np.median([[cpu_seconds(call) for call in calls] for _ in range(3)], axis=0))
    if seconds:
        peer, tl1, denoising, patch = np.mean(seconds, axis=0)
        yield [f"tl1 ({tl1:.2f} s) / 30 Richardson-Lucy steps", *at_most(tl1 / peer, 1, "x")]
        yield [f"tl1-patch ({patch:.2f} s) / its denoising", *at_most(patch / denoising, 15, "x")]


def cpu_seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


if __name__ == "__main__":
    run_parts(photographs, drawings, photons, inpainting, enlarging, speed)
