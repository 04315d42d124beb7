"""Checks the doubts, and the suggestion of --method auto, against ground truth.

    python -m benchmarks.doubts [PART...] [--half even|odd]

The centre of each image is denoised at a quarter, one and four times the automatic strength. The
limits in methods/verdict.py were chosen on the even-numbered images.
"""

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import tl1cli
from benchmarks import drawings
from benchmarks.common import at_least, data_set, noisy, print_table
from tl1cli.methods import pipeline
from tl1cli.methods.verdict import AUTO, NOISE_LEFT, STRUCTURE
from tl1cli.settings import Settings

SIDE = 256
STRENGTHS = (0.25, 1, 4)
SIGMAS = (0.02, 0.05, 0.1)
Pairs = Iterator[tuple[np.ndarray, np.ndarray]]  # clean and noisy


def centre(image: np.ndarray) -> np.ndarray:
    top, left = ((length - SIDE) // 2 for length in image.shape[:2])
    return image[top : top + SIDE, left : left + SIDE]


def photographs() -> Pairs:
    images = [*data_set("bsd68").values(), *data_set("kodak").values()]
    for seed, clean in enumerate(map(centre, images)):
        yield clean, noisy(clean, SIGMAS[seed % 3], seed)


def photons() -> Pairs:
    for seed, clean in enumerate(map(centre, data_set("set12").values())):
        peak = (30, 100, 300)[seed % 3]
        yield clean, np.random.default_rng(seed).poisson(peak * clean) / peak


def drawn() -> Pairs:
    images = [drawings.shapes(), drawings.phantom(), drawings.blobs(0), drawings.blobs(1, 4)]
    images += [drawings.label_map(0), drawings.label_map(1, 150)]
    images += [drawings.lettering(0), drawings.lettering(1, smooth=True)]
    for sigma in SIGMAS:
        for seed, clean in enumerate(images):
            yield clean, noisy(clean, sigma, seed)


def real(folder: str, step: int = 1) -> Pairs:
    """The clean image is brought to the scale of the noisy one."""
    cleans, frames = (data_set(f"{folder}/{kind}").values() for kind in ("clean", "noisy"))
    for clean, frame in list(zip(cleans, frames, strict=True))[::step]:
        clean, frame = centre(clean), centre(frame)
        yield np.polyval(np.polyfit(clean.ravel(), frame.ravel(), 1), clean), frame


def microscopy() -> Pairs:
    yield from real("microscopy/fmd", step=4)
    yield from real("microscopy/w2s")


PARTS = {
    "photographs": photographs,
    "photons": photons,
    "drawings": drawn,
    "microscopy": microscopy,
    "cameras": lambda: real("camera-noise", step=3),
}


class Run(NamedTuple):
    psnr: float
    doubts: str | None
    suggestion: str | None


def run(clean: np.ndarray, image: np.ndarray, **options) -> Run:
    axis = -1 if image.ndim == 3 else None
    solution = pipeline.run(
        image.astype(np.float32), Settings(**options), channel_axis=axis, threads=1, judged=True
    )
    return Run(tl1cli.psnr(solution.image, clean), solution.doubts, solution.suggestion)


def share(flags: list[bool]) -> str:
    return f"{sum(flags)}/{len(flags)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--half", choices=("even", "odd"))
    arguments = parser.parse_args()
    half = {"even": np.s_[::2], "odd": np.s_[1::2], None: np.s_[:]}[arguments.half]

    rows, hints, every = [], [], []
    for part in arguments.parts or PARTS:
        if not (pairs := list(PARTS[part]())[half]):
            continue
        runs = {
            method: [[run(*pair, method=method, strength=s) for s in STRENGTHS] for pair in pairs]
            for method in ("tl1", "tl1-patch")
        }
        for method, triples in runs.items():
            rows.append((part, method, *map(share, outcomes(triples))))
            every += triples
        gains = {True: [], False: []}
        for pair, (_, default, _) in zip(pairs, runs["tl1"], strict=True):
            gains[default.suggestion == AUTO].append(run(*pair, method="auto").psnr - default.psnr)
        means = (f"{np.mean(each):+.2f}" if each else "-" for each in gains.values())
        hints.append((part, f"{len(gains[True])}/{len(pairs)}", *means))
    checks = ("Caught at 1/4", "Quiet at 1", "Caught at 4", "Caught at 4, if 1 dB worse")
    print_table(("Images", "Method", *checks), rows)
    print_table(("Images", "auto suggested", "Its gain there (dB)", "Elsewhere"), hints)
    totals = zip(checks, outcomes(every), strict=True)
    print_table(
        ("All runs", "Measured", "Target", ""),
        ((name, *at_least(100 * np.mean(flags), 90, "%")) for name, flags in totals),
    )


def outcomes(triples: list[list[Run]]) -> list[list[bool]]:
    """A run counts as caught only for the right reason."""
    return [
        [weak.doubts == NOISE_LEFT for weak, _, _ in triples],
        [right.doubts is None for _, right, _ in triples],
        [strong.doubts == STRUCTURE for _, _, strong in triples],
        [
            strong.doubts == STRUCTURE
            for _, right, strong in triples
            if strong.psnr < right.psnr - 1
        ],
    ]


if __name__ == "__main__":
    main()
