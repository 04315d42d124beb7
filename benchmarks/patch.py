"""tl1-patch's efforts beside two versions of BM3D, and non-local means.

    TL1_TEST_DATA=DIR python -m benchmarks.patch [PART...] [--images N] [--no-bm3d]

All parts run by default. The bm3d package takes 10 to 60 s an image, so its scores are kept in
out/bm3d.json, and a run that was stopped goes on from there.
"""

import argparse
import hashlib
import json
from functools import partial
from importlib.metadata import version
from pathlib import Path
from time import process_time

import bm3d
import numpy as np
from skimage import data
from skimage.restoration import denoise_nl_means

import tl1cli
from benchmarks import bm3dcpu
from benchmarks.common import SAMPLES, at_least, at_most, data_set, noisy, print_table, read
from tl1cli.core.penalties import TL1
from tl1cli.methods.patch import DEFAULT_A

SIGMA = 25 / 255
EFFORTS = ("fast", "normal", "best")
KEPT_SCORES = Path(__file__).parent.parent / "out" / "bm3d.json"


def channel_axis(image):
    return -1 if image.ndim == 3 else None


def ours(image, **options):
    return tl1cli.denoise(
        image, method="tl1-patch", channel_axis=channel_axis(image), threads=1, **options
    )


def reference_bm3d(image, sigma):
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


def cpu_seconds(call, *arguments, **options):
    start = process_time()
    call(*arguments, **options)
    return process_time() - start


def bm3d_score(image, clean, sigma):
    kept = json.loads(KEPT_SCORES.read_text()) if KEPT_SCORES.exists() else {}
    key = f"{version('bm3d')} {hashlib.sha256(image.tobytes()).hexdigest()[:16]}"
    if key not in kept:
        kept[key] = psnr(reference_bm3d(image, sigma), clean)
        KEPT_SCORES.parent.mkdir(exist_ok=True)
        unfinished = KEPT_SCORES.with_suffix(".part")
        unfinished.write_text(json.dumps(kept, indent=0))
        unfinished.replace(KEPT_SCORES)
    return kept[key]


def scores(clean, sigma, seed, options):
    """Of each effort, told nothing, and of BM3D and non-local means, told the noise."""
    image = noisy(clean, sigma, seed)
    return [
        *(psnr(ours(image, effort=effort), clean) for effort in EFFORTS),
        np.nan if options.no_bm3d else bm3d_score(image, clean, sigma),
        psnr(non_local_means(image, sigma), clean),
    ]


def cells(values):
    return ["" if np.isnan(value) else f"{value:.2f}" for value in values]


def spread(items, count):
    """`count` of them, evenly spaced, or all."""
    items = list(items)
    count = min(count or len(items), len(items))
    return [items[index * len(items) // count] for index in range(count)]


def quality(options):
    rows = []
    for name, levels in (("set12", [25]), ("bsd68", [15, 25, 50]), ("kodak", [15, 25, 50])):
        chosen = spread(enumerate(data_set(name).values()), options.images)
        for level in levels if chosen else []:
            means = np.mean(
                [scores(clean, level / 255, seed, options) for seed, clean in chosen], 0
            )
            whole_set12 = name == "set12" and len(chosen) == 12
            target = 30.2 if whole_set12 else round(means[3] + 0.1, 2)
            verdict = () if np.isnan(target) else at_least(means[2], target)[1:]
            rows.append([name, len(chosen), level, *cells(means), *verdict])
    print_table(["Set", "Images", "Sigma", *EFFORTS, "BM3D", "NL means", "Target", ""], rows)


def samples(options):
    """Images that ship with the project, so this part needs no data."""
    paths = spread(sorted(SAMPLES.glob("*.png")), options.images)
    rows = [[path.name, *cells(scores(read(path), SIGMA, 0, options))] for path in paths]
    print_table(["Image, sigma 25", *EFFORTS, "BM3D", "NL means"], rows)


def real_noise(folder, options, **settings):
    """How many 8-bit images, and their mean PSNR before and after each effort."""
    shots, references = data_set(f"{folder}/noisy"), data_set(f"{folder}/clean")
    rows = []
    for name in spread(shots, options.images):
        shot = np.round(255 * shots[name]).astype(np.uint8)
        results = [shot, *(ours(shot, effort=effort, **settings) for effort in EFFORTS)]
        rows.append([psnr(result / 255, references[name]) for result in results])
    return len(rows), np.mean(rows, axis=0) if rows else None


def microscopy(options):
    count, means = real_noise("microscopy/fmd", options)
    if count:
        row = [count, *cells(means), *at_least(means[3], 34.9)[1:]]
        print_table(["FMD frames", "Input", *EFFORTS, "Target for best", ""], [row])


def camera(options):
    count, means = real_noise("camera-noise", options, noise="camera")
    if count:
        row = [count, *cells(means), *at_least(means[2], 38.3)[1:]]
        print_table(["PolyU photographs", "Input", *EFFORTS, "Target for normal", ""], [row])


def shrinkage(_):
    """Hard and soft thresholding are the limits of the TL1 prox for small and large a."""
    tuning, held_out = data_set("set12").values(), data_set("bsd68").values()
    if not (tuning and held_out):
        return

    def score(images, a, threshold):
        mu = 1 / TL1(a * SIGMA).tau_for(threshold * SIGMA)
        return mean_psnr(partial(ours, sigma=SIGMA, a=a * SIGMA, mu=mu), images, SIGMA)

    rows = []
    for rule, a in (("hard", 1e-6), ("TL1", DEFAULT_A), ("soft", 1e6)):
        best, threshold = max((score(tuning, a, t), t) for t in np.arange(1.2, 3.25, 0.1))
        rows.append(
            [rule, f"{threshold:.1f}", f"{best:.2f}", f"{score(held_out, a, threshold):.2f}"]
        )
    print_table(["First pass", "Best threshold on set12", "set12", "bsd68"], rows)


def plugin(_):
    """Whole calls on Set12's five large images, in turn with the plugin's."""
    clean = [(seed, c) for seed, c in enumerate(data_set("set12").values()) if len(c) == 512]
    if not (clean and bm3dcpu.install()):
        return
    images = [noisy(each, SIGMA, seed) for seed, each in clean]

    def score(results):
        return np.mean([psnr(r, each) for r, (_, each) in zip(results, clean, strict=True)])

    rows, verdicts = [], []
    for effort, step, time_target, gain_target in (
        ("fast", bm3dcpu.DEFAULT_STEP, 0.7, 0.3),
        ("normal", 4, 0.75, 0.2),
    ):
        rival = partial(bm3dcpu.denoise, images, step=step)
        sigma = bm3dcpu.best_sigma(lambda sigma, rival=rival: score(rival(sigma)[0]), start=36)
        own, other = score([ours(image, effort=effort) for image in images]), score(rival(sigma)[0])
        rounds = [
            (np.median([cpu_seconds(ours, i, effort=effort) for i in images]), rival(sigma)[1])
            for _ in range(7)
        ]
        own_ms, other_ms = 1000 * np.median(rounds, axis=0)
        rows.append([f"tl1-patch, {effort}", f"{own:.2f}", f"{own_ms:.0f}"])
        rows.append([f"bm3dcpu, step {step}, sigma {sigma}", f"{other:.2f}", f"{other_ms:.0f}"])
        verdicts.append([f"{effort}: time", *at_most(own_ms / other_ms, time_target, "x")])
        verdicts.append([f"{effort}: gain", *at_least(own - other, gain_target, " dB")])
    print_table(["512x512", "PSNR", "CPU ms"], rows)
    print_table(["Against the plugin", "Measured", "Target", ""], verdicts)


def time(options):
    """CPU seconds of whole calls. The slow ones run once."""
    rows, verdicts = [], []
    for name, clean in (("grey", data.camera()), ("colour", data.astronaut())):
        image = noisy(clean / 255, SIGMA)
        calls = {effort: (partial(ours, effort=effort), 5) for effort in EFFORTS}
        calls["normal, NumPy"] = partial(ours, backend="numpy"), 1
        calls["NL means"] = partial(non_local_means, sigma=SIGMA), 3
        if not options.no_bm3d:
            calls["BM3D"] = partial(reference_bm3d, sigma=SIGMA), 1
        seconds = {
            key: np.median([cpu_seconds(call, image) for _ in range(repeats)])
            for key, (call, repeats) in calls.items()
        }
        rows.append([name, *(f"{each:.3g}" for each in seconds.values())])
        if "BM3D" in seconds:
            verdicts.append([name, *at_least(seconds["BM3D"] / seconds["best"], 3, "x")])
    print_table(["512x512, CPU seconds", *calls], rows)
    if verdicts:
        print_table(["BM3D / best", "Measured", "Target", ""], verdicts)


def main():
    parts = {
        part.__name__: part
        for part in (plugin, time, quality, samples, microscopy, camera, shrinkage)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument(
        "--images", type=int, metavar="N", help="of each set whose PSNR is measured"
    )
    parser.add_argument("--no-bm3d", action="store_true", help="leave out the bm3d package")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
