"""Checks the doubts, and the suggestion of --method auto, against ground truth.

    python -m benchmarks.doubts [PART...]

The centre of each image is denoised at the automatic strength, at the best one, which its clean
image shows, and at a quarter and four times the best. Any advice is then followed. The limits in
quality/doubts.py were chosen on half of FMD and PolyU and on the small sets, and two of them were
then eased on all the real images.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from benchmarks import drawings, fields
from benchmarks.common import (
    at_least,
    at_most,
    data_set,
    fitted_to,
    noisy,
    print_table,
    whole_scans,
)
from benchmarks.judging import solve_and_judge
from benchmarks.phantoms import three_phases
from tl1cli.quality.doubts import NOISE_LEFT, STRUCTURE, TRY_AUTO

SIDE, SLAB = 256, 12
CANDIDATES = (0.5, 1, 2, 4)  # for the best strength
FIELDS = ("ct", "high-iso", "oct", "sem", "afm", "ultrasound", "neutron")
METHODS = ("tl1", "tl1-patch")
SIGMAS = (0.02, 0.05, 0.1)
Pairs = Iterator[tuple[np.ndarray, np.ndarray]]  # clean and noisy


def centre(image: np.ndarray, side: int = SIDE) -> np.ndarray:
    top, left = (max(length - side, 0) // 2 for length in image.shape[:2])
    return image[top : top + side, left : left + side]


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


def real(folder: str) -> Pairs:
    """The clean image is brought to the scale of the noisy one."""
    cleans, frames = (data_set(f"{folder}/{kind}").values() for kind in ("clean", "noisy"))
    for clean, frame in zip(map(centre, cleans), map(centre, frames), strict=True):
        yield fitted_to(frame, clean), frame


def other_fields() -> Pairs:
    for cases in (*map(fields.pairs, FIELDS), fields.m13()):
        for case in cases:
            yield centre(case.reference), centre(case.image)


def volumes() -> Pairs:
    slabs = [three_phases((SLAB, 128, 128))]
    for _, scan in whole_scans():
        for turned in (scan, scan.T):
            slab = turned[(len(turned) - SLAB) // 2 :][:SLAB]
            slabs.append(np.moveaxis(centre(np.moveaxis(slab, 0, -1), 128), -1, 0))
    for seed, clean in enumerate(slabs):
        yield clean, noisy(clean, SIGMAS[seed % 3], seed)


REAL = {
    "fmd": partial(real, "microscopy/fmd"),
    "w2s": partial(real, "microscopy/w2s"),
    "dim": partial(real, "microscopy/other"),
    "cameras": partial(real, "camera-noise"),
    "fields": other_fields,
}
SIMULATED = {"photographs": photographs, "photons": photons, "drawings": drawn, "volumes": volumes}
PARTS = REAL | SIMULATED


class Run(NamedTuple):
    decibels: float
    """The PSNR but for its peak, which no difference depends on."""
    doubts: str | None
    suggestion: str | None


class Trial(NamedTuple):
    """One image under one method. Outcomes are lists, so that those of many can be joined."""

    doubted_at_best: list[bool]
    caught_at_a_quarter: list[bool]
    caught_at_four_times: list[bool]
    doubted_as_it_is: list[bool]
    advice_helps: list[bool]


def run(clean: np.ndarray, image: np.ndarray, **options) -> Run:
    is_volume = len(image) == SLAB
    axis = -1 if image.ndim == 3 and not is_volume else None
    pixels = image.astype(np.float32) if image.dtype.kind == "f" else image
    solution = solve_and_judge(pixels, channel_axis=axis, volume=is_volume, **options)
    error = np.mean(np.square(solution.image - np.float64(clean)))
    return Run(-10 * np.log10(error), solution.doubts, solution.suggestion)


def trial(at: Callable[[float], Run]) -> Trial:
    """From the runs by strength. A run counts as caught only for the right reason."""
    best = max(CANDIDATES, key=lambda strength: at(strength).decibels)
    advised = [at(s) for s in {1, best / 4, best, 4 * best} if at(s).doubts and at(s).suggestion]
    followed = [at(float(each.suggestion.removeprefix("--strength "))) for each in advised]
    return Trial(
        doubted_at_best=[bool(at(best).doubts)],
        caught_at_a_quarter=[at(best / 4).doubts == NOISE_LEFT],
        caught_at_four_times=[at(4 * best).doubts == STRUCTURE],
        doubted_as_it_is=[bool(at(1).doubts)],
        advice_helps=[
            new.decibels > old.decibels for old, new in zip(advised, followed, strict=True)
        ],
    )


def pooled(trials: list[Trial]) -> Trial:
    return Trial(*(list(chain(*outcomes)) for outcomes in zip(*trials, strict=True)))


def measure(pairs: Pairs) -> tuple[list[Trial], dict[bool, list[float]]]:
    """The trials, and the gain from --method auto by whether it was suggested."""
    trials = []
    gains = {True: [], False: []}
    for pair, method in product(pairs, METHODS):
        at = cache(lambda strength, p=pair, m=method: run(*p, method=m, strength=strength))
        if at(1).decibels != at(4).decibels:  # an image that is left unchanged has no best strength
            trials.append(trial(at))
        if method == "tl1":
            gain = run(*pair, method="auto").decibels - at(1).decibels
            gains[at(1).suggestion == TRY_AUTO].append(gain)
    return trials, gains


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    counts = []
    hints = []
    real_trials = []
    for part in parser.parse_args().parts or PARTS:
        trials, gains = measure(PARTS[part]())
        if not trials:
            continue
        counts.append((part, *(f"{sum(flags)}/{len(flags)}" for flags in pooled(trials))))
        means = (f"{np.mean(each):+.2f}" if each else "-" for each in gains.values())
        hints.append((part, len(gains[True]), len(gains[False]), *means))
        if part in REAL:
            real_trials += trials
    print_table(("Images", *(name.replace("_", " ") for name in Trial._fields)), counts)
    print_table(("Images", "auto suggested", "Not", "Its gain there (dB)", "Elsewhere"), hints)
    if real_trials:
        print_targets(Trial(*(100 * np.mean(flags) for flags in pooled(real_trials))))


def print_targets(percent: Trial) -> None:
    rows = [
        ("doubted at the best strength", *at_most(percent.doubted_at_best, 5, "%")),
        ("doubted at a quarter of it", *at_least(percent.caught_at_a_quarter, 50, "%")),
        ("doubted at four times it", *at_least(percent.caught_at_four_times, 50, "%")),
        ("the advice helps", *at_least(percent.advice_helps, 80, "%")),
    ]
    print_table(("Real images", "Measured", "Target", ""), rows)


if __name__ == "__main__":
    main()
