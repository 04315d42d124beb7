"""Volumes and time-lapses, with no sigma given: python -m benchmarks.volumes [PART...]

TL1_STACK_MB sets the size of the `large` part's stack, which needs twice that of temporary space.
"""

import os
import resource
import tempfile
import time
from functools import partial
from itertools import groupby, product
from pathlib import Path

import numpy as np
import tifffile
from scipy import optimize
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import tl1cli
from benchmarks import drawings, pictures
from benchmarks.common import (
    at_least,
    at_most,
    fitted_to,
    median_seconds,
    noisy,
    run_parts,
    whole_scans,
)
from benchmarks.phantoms import panned, three_phases
from benchmarks.real_noise import microscopy_pairs
from benchmarks.speed import GIVEN, peak_megabytes

SIGMAS = (0.05, 0.1)
METHODS = ("tl1", "tl1-patch")

in_3d = partial(tl1cli.denoise, volume=True, threads=1)


def page_by_page(stack, **options):
    return np.stack([tl1cli.denoise(page, **options) for page in stack])


def scans():
    """The central 64^3 voxels of each."""
    names = {"brainweb_t1_180.nii.gz": "BrainWeb", "Iguana.nii.gz": "micro-CT"}
    for name, volume in reversed(list(whole_scans())):
        centre = tuple(slice(length // 2 - 32, length // 2 + 32) for length in volume.shape)
        yield names[name], volume[centre]


def tuned_tv(stack, clean, sigma):
    """scikit-image's 3-D TV at the weight that the clean volume shows to be best."""

    def loss(weight):
        return -tl1cli.psnr(denoise_tv_chambolle(stack, weight=weight * sigma), clean)

    return -optimize.minimize_scalar(loss, bounds=(0.2, 1.5), options={"xatol": 0.03}).fun


def against_tv():
    cases = [("three phases", three_phases((64, 64, 64)), 3.5)]
    cases += [(name, clean, -0.3) for name, clean in scans()]
    for (name, clean, least), sigma in product(cases, SIGMAS):
        stack = noisy(clean, sigma)
        ours, pages = (tl1cli.psnr(denoise(stack), clean) for denoise in (in_3d, page_by_page))
        peer = tuned_tv(stack, clean, sigma)
        case = f"{name}, {sigma}: tl1 {ours:.2f} (page by page {pages:.2f}), TV {peer:.2f}"
        yield case, *at_least(ours - peer, least, " dB")


def timed(call, *arguments, **options):
    start = time.process_time()
    return call(*arguments, **options), time.process_time() - start


def against_bm4d():
    import bm4d

    profile = bm4d.BM4DProfile()
    profile.num_threads = 1
    for (name, clean), sigma in product(list(scans()), SIGMAS):
        stack = noisy(clean, sigma)
        ours, our_time = timed(in_3d, stack, method="tl1-patch")
        peer, peer_time = timed(bm4d.bm4d, stack, sigma, profile)
        ours, peer = (tl1cli.psnr(each, clean) for each in (ours, peer))
        case = f"{name}, {sigma}: tl1-patch {ours:.2f}, bm4d told sigma {peer:.2f}"
        yield case, *at_least(ours - peer, -0.3, " dB")
        case = f"  bm4d {peer_time:.1f} s / tl1-patch {our_time:.2f} s"
        yield case, *at_least(peer_time / our_time, 30, "x")


def gains_over_pages(stack, method, *references):
    ours, pages = (denoise(stack, method=method) for denoise in (in_3d, page_by_page))
    return [tl1cli.psnr(ours, clean) - tl1cli.psnr(pages, clean) for clean in references]


def as_bright_as(frames, clean):
    return np.stack([fitted_to(frame / 255, clean[0]) for frame in frames])


def time_lapses():
    scenes = [
        [np.stack(each) for each in zip(*(pair[2:] for pair in pairs), strict=True)]
        for scene, pairs in groupby(microscopy_pairs("fmd"), lambda pair: pair[0])
        if not scene.startswith("WideField")
    ]
    for method in METHODS if scenes else ():
        gains, matched = np.transpose(
            [gains_over_pages(f, method, clean, as_bright_as(f, clean)) for f, clean in scenes]
        )
        case = f"FMD, {method}: over frame by frame ({min(gains):.1f} to {max(gains):.1f})"
        yield case, *at_least(np.mean(gains), 2.5, " dB")
        yield "  with the reference as bright as each frame", f"{np.mean(matched):.2f} dB", "", ""


def unlike_pages():
    photographs = [
        data.camera(),
        data.astronaut()[..., 1],
        data.coffee()[..., 1],
        data.moon(),
        data.astronaut()[::-1, :, 0].T,
        data.cell(),
    ]
    cases = {
        "a moving photograph": panned(data.camera()[80:272, 150:363] / 255, 8),
        "a moving drawing": panned(drawings.shapes()[30:222, :213], 8),
        "unrelated photographs": np.stack([each[100:292, 100:292] / 255 for each in photographs]),
        "unrelated pages of text": np.stack([drawings.lettering(n, size=160) for n in range(6)]),
    }
    for (name, clean), method in product(cases.items(), METHODS):
        least = min(gains_over_pages(noisy(clean, sigma), method, clean)[0] for sigma in SIGMAS)
        yield f"{name}, {method}: over page by page", *at_least(least, -0.1, " dB")


def speed():
    stack = noisy(three_phases((256, 256, 256)), 0.1)
    peer, given, blind = median_seconds(
        lambda: denoise_tv_chambolle(stack, weight=0.1),
        lambda: in_3d(stack, **GIVEN),
        lambda: in_3d(stack),
        repeats=1,
    )
    case = f"256^3, a and mu given: {given:.1f} s (nothing given: {blind:.1f} s) / TV {peer:.1f} s"
    yield case, *at_most(given / peer, 0.4, "x")


def write_stack(path, pages, side):
    """16-bit pages of a smooth texture, with fresh noise in each."""
    texture = three_phases((64, 256, 256), grain=1.5).repeat(4, 0)
    rng, copies = np.random.default_rng(0), (side // 256,) * 2

    def page(z):
        clean = np.tile(texture[z % len(texture)], copies)
        return (4e4 * (0.4 + clean + 0.1 * rng.standard_normal(clean.shape, "f"))).clip(0, 65535)

    stored = (page(z).astype(np.uint16) for z in range(pages))
    tifffile.imwrite(path, stored, shape=(pages, side, side), dtype=np.uint16, bigtiff=True)


def large():
    """With nothing given, 4 GB take a quarter of an hour or more on two cores."""
    yield from stacks_of_two_sizes()


def large_given():
    yield from stacks_of_two_sizes(*(f"--{name}={value}" for name, value in GIVEN.items()))


def cpu_seconds_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def stacks_of_two_sizes(*flags):
    megabytes, side = int(os.environ.get("TL1_STACK_MB", "4000")), 1024
    nanoseconds = []
    for size in (megabytes // 10, megabytes):
        pages = round(size * 1e6 / (2 * side**2))
        with tempfile.TemporaryDirectory() as work:
            write_stack(path := Path(work) / "stack.tif", pages, side)
            start = cpu_seconds_of_children()
            peak = peak_megabytes(path, "--volume", *flags)
            nanoseconds.append(1e9 * (cpu_seconds_of_children() - start) / (pages * side**2))
        yield (
            f"{size} MB, {nanoseconds[-1]:.0f} CPU ns a voxel: memory",
            *at_most(peak, 1000, " MB"),
        )
    yield "time per voxel, larger / smaller", *at_most(nanoseconds[1] / nanoseconds[0], 1.3, "x")


def picture():
    """Redraws docs/pictures/volume.png."""
    clean = three_phases((pictures.CROP, 48, pictures.CROP))
    stack = noisy(clean, 0.15)
    results = {"noisy": stack, "page by page": page_by_page(stack), "--volume": in_3d(stack)}
    panels = [(f"{name}: {tl1cli.psnr(u, clean):.1f} dB", u[:, 24]) for name, u in results.items()]
    pictures.save("volume.png", [*panels, ("clean", clean[:, 24])])
    return []


if __name__ == "__main__":
    run_parts(
        against_tv, against_bm4d, time_lapses, unlike_pages, speed, large, large_given, picture
    )
