"""Time and memory beside release 0.2.0: python -m benchmarks.released [PART...]

That release is built from the repository's history under .venv/, on first use. Both run in
turn, with no parameters given, and on AVX2 unless TL1_SIMD says otherwise. It needs Linux.
"""

import os

os.environ.setdefault("TL1_SIMD", "avx2")

import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.common import at_least, at_most, data_set, noisy, run_parts, whole_scans
from benchmarks.real_noise import microscopy_pairs
from benchmarks.speed import peak_megabytes
from benchmarks.volumes import cpu_seconds_of_children, write_stack

ROOT = Path(__file__).parent.parent
RELEASES = ROOT / ".venv" / "releases"  # a folder for each, named after its commit
RELEASED = RELEASES / "7d27af2"
WORKER = Path(__file__).with_name("released_worker.py")


@contextmanager
def running(tree):
    """Makes new processes import tl1cli from there, and not from the current folder."""
    if not tree.exists():
        with tempfile.TemporaryDirectory() as work:
            archive = Path(work, "source.tar")
            subprocess.run(["git", "-C", ROOT, "archive", "-o", archive, tree.name], check=True)
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
            subprocess.run([*pip, tree, archive], check=True)
    with patch.dict(os.environ, PYTHONPATH=str(tree), PYTHONSAFEPATH="1"):
        yield


def in_turn(pairs, runs, repeats):
    """For each (tree, method): the least CPU seconds for an image, and the mean PSNR."""
    if not pairs:
        return []
    with tempfile.TemporaryDirectory() as work:
        images, references = zip(*pairs, strict=True)
        np.savez(case := Path(work, "case.npz"), images=images, references=references)

        def measure(tree, method):
            with running(tree):
                return subprocess.check_output([sys.executable, WORKER, case, method]).split()

        found = [[measure(*run) for run in runs] for _ in range(repeats)]
    return np.array(found, float).min(axis=0)  # other work on the machine only ever adds time


def compared(name, pairs, method, target, repeats=7, peer=None):
    runs = (ROOT, method), peer or (RELEASED, method)
    if len(found := in_turn(pairs, runs, repeats)):
        (own, score), (other, other_score) = found
        yield f"{name}: {1e3 * own:.0f} / {1e3 * other:.0f} ms", *at_most(own / other, target, "x")
        yield "  change in PSNR", *at_least(score - other_score, -0.05, " dB")


def micrographs():
    pairs = [pair[2:] for pair in microscopy_pairs("fmd")][::4]
    yield from compared("default, a frame of each FMD scene", pairs, "tl1", 0.35)


def photographs():
    large = [clean for clean in data_set("set12").values() if len(clean) == 512]
    pairs = [(noisy(clean, 0.1, seed), clean) for clean in large for seed in range(3)]
    yield from compared("default, Set12 at 512x512", pairs, "tl1", 1.1)
    yield from compared("auto / tl1-patch", pairs, "auto", 1.15, peer=(ROOT, "tl1-patch"))


def cubes():
    pairs = [(noisy(scan, 0.05), scan) for name, scan in whole_scans() if "brainweb" in name]
    yield from compared("tl1-patch, BrainWeb", pairs, "tl1-patch", 0.5, repeats=1)


def whole_process(source, *flags):
    """For this tree and for the release: seconds, CPU seconds and peak megabytes."""
    for tree in (ROOT, RELEASED):
        with running(tree):
            start, cpu = time.perf_counter(), cpu_seconds_of_children()
            peak = peak_megabytes(source, *flags)
            yield time.perf_counter() - start, cpu_seconds_of_children() - cpu, peak


def stack():
    with tempfile.TemporaryDirectory() as work:
        write_stack(path := Path(work, "stack.tif"), 191, 1024)
        (_, own, peak), (_, other, _) = whole_process(path, "--volume", "-j", "2")
    yield f"default, 400 MB: {own:.0f} / {other:.0f} CPU s", *at_most(own / other, 0.4, "x")
    yield "  memory, over two threads", *at_most(peak / 2, 250, " MB")


if __name__ == "__main__":
    run_parts(micrographs, photographs, cubes, stack)
