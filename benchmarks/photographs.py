"""Speed and look on real camera noise: python -m benchmarks.photographs [PART...]

Times are CPU times of whole commands, as a share of release 0.3.0's. That is built as in
released.py, and the two run in turn. It needs Linux, and an otherwise idle machine.
"""

from benchmarks import released  # isort: skip (it sets TL1_SIMD, before the kernels load)

import compileall
import shutil
import subprocess
import tempfile
import time
import warnings
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from PIL import Image
from skimage.restoration import denoise_tv_chambolle

import tl1cli
from benchmarks import fields, speed
from benchmarks.common import (
    at_least,
    at_most,
    data_folder,
    median_seconds,
    run_parts,
    write_camera_jpeg,
)
from benchmarks.volumes import cpu_seconds_of_children

TREES = (released.ROOT, released.RELEASES / "92fab42")
RECIPES = {
    "default": {},
    "auto": {"method": "auto"},
    "tl1-patch, fast": {"method": "tl1-patch", "effort": "fast"},
}


def as_flags(options):
    return [word for name, value in options.items() for word in (f"--{name}", str(value))]


def polyu():
    files = sorted(data_folder("camera-noise/noisy").glob("*"))
    both = ((file, file.parents[1] / "clean" / file.name) for file in files)
    return [[np.asarray(Image.open(each)) for each in pair] for pair in both]


@contextmanager
def camera_jpeg():
    """Its path, or None without the data."""
    with tempfile.TemporaryDirectory() as work:
        path = Path(work, "camera.jpg")
        yield path if write_camera_jpeg(path) else None


def measured(source, *flags, repeats, trees=TREES):
    """For each tree: the least seconds and CPU seconds of the command."""
    output = source.with_name(f"out{source.suffix}")
    found = np.empty((repeats, len(trees), 2))
    for repeat, index in np.ndindex(found.shape[:2]):
        shutil.rmtree(output, ignore_errors=True)
        Path(f"{output}.metrics.csv").unlink(missing_ok=True)
        with released.running(trees[index]):
            start, cpu = time.perf_counter(), cpu_seconds_of_children()
            command = [*speed.TL1, "denoise", source, "-o", output, "-q", *flags]
            subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
            found[repeat, index] = time.perf_counter() - start, cpu_seconds_of_children() - cpu
    return found.min(axis=0)  # other work on the machine only ever adds time


def share(case, target, source, *flags, repeats):
    (seconds, own), (_, other) = measured(source, *flags, repeats=repeats)
    case = f"{case}: {own:.2f} / {other:.2f} CPU s, done in {seconds:.2f} s"
    return case, *at_most(own / other, target, "x")


def large():
    with camera_jpeg() as path:
        if not path:
            return
        for (name, options), target in zip(RECIPES.items(), (0.35, 0.55, 0.6), strict=True):
            flags = ["-j", "2", *as_flags(options)]
            yield share(f"24 MP, {name}", target, path, *flags, repeats=2)
            peaks = []
            for tree in TREES:
                with released.running(tree):
                    peaks.append(speed.peak_megabytes(path, *flags, "--csv", "/dev/null"))
            own, other = peaks
            yield f"  memory: {own:.0f} / {other:.0f} MB", *at_most(own / other, 1, "x")


def threads():
    with camera_jpeg() as path:
        if not path:
            return
        image = np.asarray(Image.open(path))
        calls = (speed.denoiser(image, channel_axis=-1, threads=count) for count in (1, 2))
        one, two = median_seconds(*calls, repeats=3)
        yield f"the array: {one:.2f} / {two:.2f} s", *at_least(one / two, 1.8, "x")
        one, two = (measured(path, "-j", n, repeats=3, trees=TREES[:1])[0, 0] for n in ("1", "2"))
        yield f"the whole command: {one:.2f} / {two:.2f} s", *at_least(one / two, 1.8, "x")


def small_sources():
    """512x512 images by their kind, each with a and mu that suit it."""
    micrographs = sorted(data_folder("microscopy/fmd/noisy").glob("*"))
    yield "camera noise", [noisy for noisy, _ in polyu()], {"a": 1, "mu": 200}
    yield "micrographs", [np.asarray(Image.open(p)) for p in micrographs], {"a": 1, "mu": 40}
    yield "white noise", [speed.photograph(512, 512, np.uint8)], speed.GIVEN


def small():
    corners = 8 * np.random.default_rng(0).integers(0, 48, (600, 2))
    for kind, images, given in small_sources():
        if not images:
            continue
        with tempfile.TemporaryDirectory() as work:
            (folder := Path(work, "many")).mkdir()
            for index, (top, left) in enumerate(corners):
                crop = images[index % len(images)][top : top + 128, left : left + 128]
                Image.fromarray(crop).save(folder / f"{index}.png")
            yield share(f"{kind}, 600 files", 0.75, folder, repeats=2)
            yield share("  with --a and --mu", 0.5, folder, *as_flags(given), repeats=2)
            Image.fromarray(images[0]).save(one := Path(work, "one.png"))
            yield share("  one 512x512 PNG", 0.9, one, repeats=15)


def drawings():
    """The rows of speed.py that hold them against scikit-image's TV."""
    return (row[:4] for row in speed.automatic(None) if row[0].startswith("drawings"))


def total_variation(image, weight):
    return 255 * denoise_tv_chambolle(image / np.float32(255), weight, channel_axis=-1)


def non_local_means(image, luma, chroma_factor):
    import cv2

    cv2.setNumThreads(2)
    blue_first = np.ascontiguousarray(image[..., ::-1])
    return cv2.fastNlMeansDenoisingColored(blue_first, None, luma, chroma_factor * luma)[..., ::-1]


def peers():
    """Each peer's score is that of its best setting for each image. Times leave out the files."""
    if not (pairs := polyu()):
        return
    weights = np.geomspace(0.012, 0.15, 7)
    levels = product((1.5, 2.2, 3.2, 4.6, 6.6), (1, 2.5))
    candidates = {
        "scikit-image's TV": [partial(total_variation, weight=weight) for weight in weights],
        "OpenCV's non-local means": [
            partial(non_local_means, luma=luma, chroma_factor=factor) for luma, factor in levels
        ],
    }
    for name, options in RECIPES.items():
        candidates[name] = [partial(tl1cli.denoise, channel_axis=-1, threads=2, **options)]
    with camera_jpeg() as path:
        image = np.asarray(Image.open(path))
    for name, each in candidates.items():
        scores = np.array(
            [[tl1cli.psnr(run(noisy) / 255, clean / 255) for run in each] for noisy, clean in pairs]
        )
        start, cpu = time.perf_counter(), time.process_time()
        each[scores.mean(axis=0).argmax()](image)
        times = f"{time.perf_counter() - start:.1f} s, {time.process_time() - cpu:.1f} CPU s"
        yield f"{name}, 24 MP: {times}; on PolyU", f"{scores.max(axis=1).mean():.2f} dB", "", ""


def look():
    """Two ways to a less waxy result, with `auto`."""
    sets = {"PolyU": polyu(), "high ISO": [case[1:3] for case in fields.high_iso()]}
    for (name, pairs), options in product(sets.items(), ({}, {"grain": 0.4}, {"strength": 0.5})):
        run = partial(tl1cli.denoise, channel_axis=-1, method="auto", **options)
        if scores := [tl1cli.psnr(run(noisy), clean) for noisy, clean in pairs]:
            yield " ".join([name, *as_flags(options)]), f"{np.mean(scores):.2f} dB", "", ""


if __name__ == "__main__":
    warnings.simplefilter("ignore", tl1cli.ConvergenceWarning)
    # As pip does for an install, and did for the release; a checkout may have no bytecode.
    compileall.compile_dir(Path(tl1cli.__file__).parent, quiet=1)
    run_parts(large, threads, small, drawings, peers, look)
