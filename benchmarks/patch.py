"""tl1-patch against BM3D and non-local means: quality, camera noise, shrinkage rules and time.

    TL1_TEST_DATA=DIR python -m benchmarks.patch [quality] [camera] [shrinkage] [samples] [time]

All parts run by default. BM3D makes `quality` take about 40 minutes.
"""

import argparse
import os
from functools import partial

import bm3d
import numpy as np
from skimage.restoration import denoise_nl_means

import tl1cli
from benchmarks.common import (
    SAMPLES,
    at_least,
    at_most,
    data_set,
    median_seconds,
    noisy,
    print_table,
    read,
)
from tl1cli.core.penalties import TL1
from tl1cli.methods.patch_parameters import A

SIGMA = 25 / 255


def channel_axis(image):
    return -1 if image.ndim == 3 else None


def ours(image, **options):
    return tl1cli.denoise(
        image, method="tl1-patch", channel_axis=channel_axis(image), threads=1, **options
    )


def peer(image, sigma):
    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    return (bm3d.bm3d_rgb if image.ndim == 3 else bm3d.bm3d)(image, sigma, profile)


def non_local_means(image, sigma):
    options = {"patch_size": 5, "patch_distance": 6, "channel_axis": channel_axis(image)}
    return denoise_nl_means(image, h=0.6 * sigma, sigma=sigma, **options)


def psnr(image, clean):
    return -10 * np.log10(np.mean((np.clip(image, 0, 1) - clean) ** 2))


def mean_psnr(method, images, sigma):
    pairs = enumerate(images)
    return np.mean([psnr(method(noisy(clean, sigma, seed)), clean) for seed, clean in pairs])


def scores(images, sigma):
    """Of tl1-patch, which is told nothing, and of BM3D and non-local means, told the noise."""
    methods = ours, partial(peer, sigma=sigma), partial(non_local_means, sigma=sigma)
    return [mean_psnr(method, images, sigma) for method in methods]


def quality():
    rows = []
    for name, levels in (("set12", [25]), ("bsd68", [15, 25, 50]), ("kodak", [15, 25, 50])):
        images = data_set(name).values()
        for level in levels if images else []:
            patch, rival, means = scores(images, level / 255)
            target = 29.8 if name == "set12" else rival - 0.25
            measured, _, verdict = at_least(patch, target)
            cells = [f"{value:.2f}" for value in (rival, means, target)]
            rows.append([name, len(images), level, measured, *cells, verdict])
    print_table(["Set", "Images", "Sigma", "tl1-patch", "BM3D", "NL means", "Target", ""], rows)


def samples():
    """Images that ship with the project, so this part needs no data."""
    rows = [
        [path.name, *(f"{score:.2f}" for score in scores([read(path)], SIGMA))]
        for path in sorted(SAMPLES.glob("*.png"))
    ]
    print_table(["Image, sigma 25", "tl1-patch", "BM3D", "NL means"], rows)


def camera():
    shots, references = data_set("camera-noise/noisy"), data_set("camera-noise/clean")
    if not shots:
        return
    results = np.empty((len(shots), 2))
    for row, (name, shot) in zip(results, shots.items(), strict=True):
        denoised = ours(np.round(255 * shot).astype(np.uint8), noise="camera") / 255
        row[:] = psnr(shot, references[name]), psnr(denoised, references[name])
    tuned = np.arange(len(shots)) % 3 == 0
    rows = [
        ["all", len(shots), f"{results[:, 0].mean():.2f}", *at_least(results[:, 1].mean(), 38.3)]
    ]
    for label, part in (("every third (tuned on)", results[tuned]), ("the rest", results[~tuned])):
        rows.append([label, len(part), *(f"{mean:.2f}" for mean in part.mean(axis=0))])
    print_table(["Camera noise", "Images", "Input", "tl1-patch", "Target", ""], rows)


def shrinkage():
    """Hard and soft thresholding are the limits of the TL1 prox for small and large a."""
    tuning, held_out = data_set("set12").values(), data_set("bsd68").values()
    if not (tuning and held_out):
        return

    def score(images, a, threshold):
        mu = 1 / TL1(a * SIGMA).tau_for(threshold * SIGMA)
        return mean_psnr(partial(ours, sigma=SIGMA, a=a * SIGMA, mu=mu), images, SIGMA)

    rows = []
    for rule, a in (("hard", 1e-6), ("TL1", A), ("soft", 1e6)):
        best, threshold = max((score(tuning, a, t), t) for t in np.arange(1.2, 3.25, 0.1))
        rows.append(
            [rule, f"{threshold:.1f}", f"{best:.2f}", f"{score(held_out, a, threshold):.2f}"]
        )
    print_table(["First pass", "Best threshold on set12", "set12", "bsd68"], rows)


def time():
    if hasattr(os, "sched_setaffinity"):  # one core, whatever threads a library starts
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    image = noisy(read(SAMPLES / "camera.png"), SIGMA)
    calls = {
        "tl1-patch": partial(ours, image),
        "tl1-patch, NumPy backend": partial(ours, image, backend="numpy"),
        "NL means": partial(non_local_means, image, SIGMA),
        "BM3D": partial(peer, image, SIGMA),
    }
    seconds = dict(zip(calls, median_seconds(*calls.values(), repeats=5), strict=True))
    print_table(["512x512", "ms"], [[name, f"{1000 * s:.0f}"] for name, s in seconds.items()])
    rows = [
        ["BM3D / tl1-patch", *at_least(seconds["BM3D"] / seconds["tl1-patch"], 20)],
        ["tl1-patch / NL means", *at_most(seconds["tl1-patch"] / seconds["NL means"], 1)],
    ]
    print_table(["Time", "Measured", "Target", ""], rows)


def main():
    parts = {part.__name__: part for part in (quality, camera, shrinkage, samples, time)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    names = parser.parse_args().parts or parts
    if unknown := set(names) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in names:
        parts[name]()


if __name__ == "__main__":
    main()
