"""Time and memory beside their targets: python -m benchmarks.speed [PART...]

Every time is a ratio of medians, taken in turn in this run. Use an otherwise idle machine.
"""

import compileall
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import tifffile
from PIL import Image
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import tl1cli
from benchmarks import drawings, plain_admm, roofline
from benchmarks.common import at_least, at_most, data_set, median_seconds, noisy, print_table
from tl1cli.core import kernels

GIVEN = {"a": 1, "mu": 25}
GIVEN_FLAGS = ("--a", "1", "--mu", "25")
TL1 = (sys.executable, "-m", "tl1cli")


def photograph(height, width, dtype=np.float32, source=data.camera):
    """A mirrored tiling of a photograph, with noise of sigma 0.1."""
    tile = source()
    margins = [(0, max(height - len(tile), 0)), (0, max(width - tile.shape[1], 0)), (0, 0)]
    clean = np.pad(tile, margins[: tile.ndim], "symmetric")[:height, :width]
    full = 1 if dtype == np.float32 else np.iinfo(dtype).max
    return tl1cli.add_noise((clean * np.float32(full / 255)).astype(dtype), 0.1, seed=0)


def command(*words):
    return lambda: subprocess.run(list(map(str, words)), check=True, stdout=subprocess.DEVNULL)


def denoiser(image, **options):
    return lambda: tl1cli.denoise(image, **options)


def ratio(case, first, second, judge, target):
    return case, *judge(first / second, target, "x"), f"{1e3 * first:.1f} / {1e3 * second:.1f} ms"


def against_tv(case, photographs, **peer_options):
    images = [noisy(clean, 0.1) for clean in photographs]
    peer, given = median_seconds(
        lambda: [denoise_tv_chambolle(image, weight=0.1, **peer_options) for image in images],
        lambda: [tl1cli.denoise(image, threads=1, **GIVEN) for image in images],
        repeats=21,
    )
    peer, given = (seconds / len(images) for seconds in (peer, given))
    yield ratio(f"{case}: a and mu given / scikit-image TV", given, peer, at_most, 0.5)


def tv_steps_for_equal_accuracy(clean):
    """The steps that bring scikit-image's TV within 0.05 dB of its own converged result."""

    def score(steps):
        result = denoise_tv_chambolle(noisy(clean, 0.1), weight=0.1, eps=0, max_num_iter=steps)
        return tl1cli.psnr(result, clean)

    limit = score(500)
    return next(steps for steps in range(1, 500) if abs(score(steps) - limit) <= 0.05)


def arrays(_):
    if large := [clean for clean in data_set("set12").values() if clean.shape == (512, 512)]:
        yield from against_tv("Set12, 512x512", large)
    # On this image the peer's own stop test fires after a few steps.
    camera = data.camera() / 255
    yield from against_tv("camera", [camera])
    steps = tv_steps_for_equal_accuracy(camera)
    yield from against_tv("camera, TV at equal accuracy", [camera], eps=0, max_num_iter=steps)

    image = noisy(camera, 0.1)
    plain, given, blind = median_seconds(
        lambda: plain_admm.denoise(image),
        denoiser(image, backend="numpy", **GIVEN),
        denoiser(image, backend="numpy"),
        repeats=3,
    )
    yield ratio("plain Algorithms 1-2 / NumPy backend, a and mu given", plain, given, at_least, 5)
    yield ratio("plain Algorithms 1-2 / NumPy backend, nothing given", plain, blind, at_least, 5)


def automatic(_):
    """Each image by itself, since the automatic choice and the peer both depend on the content."""
    photographs = [clean for clean in data_set("set12").values() if clean.shape == (512, 512)]
    for kind, images, target in (
        ("photographs", [*photographs, data.camera() / 255], 1.5),
        ("drawings", [drawings.shapes(512), drawings.phantom(512)], 4),
    ):
        pairs = [
            median_seconds(
                denoiser(image, threads=1),
                lambda image=image: denoise_tv_chambolle(image, weight=0.1),
                repeats=11,
            )
            for image in (noisy(clean, 0.1) for clean in images)
        ]
        pairs.sort(key=lambda pair: pair[0] / pair[1])
        for end, pair in (("best", pairs[0]), ("worst", pairs[-1])):
            yield ratio(
                f"{kind}, at {end}: nothing given / scikit-image TV", *pair, at_most, target
            )


def accuracy(_):
    """The speed above is at this distance from the converged result."""
    photographs = [*data_set("set12").values(), data.camera() / 255]
    for backend in ("native", "numpy"):
        gaps = []
        for clean in photographs:
            image = noisy(clean, 0.1)
            converged = tl1cli.denoise(image, tol_outer=2e-5, max_outer=5000, **GIVEN)
            found = tl1cli.denoise(image, backend=backend, **GIVEN)
            gaps.append(abs(tl1cli.psnr(found, clean) - tl1cli.psnr(converged, clean)))
        yield f"{backend}: worst gap to the converged PSNR", *at_most(max(gaps), 0.05, " dB"), ""


def seams(_):
    """Asking for the history solves a large image in one piece."""
    worst = 0
    for source, axis in ((data.camera, None), (data.coffee, -1), (data.astronaut, -1)):
        image = photograph(1200, 1300, np.uint8, source)
        for options in ({}, GIVEN):
            tiled, whole = (
                tl1cli.solve(image, channel_axis=axis, history=history, **options).image
                for history in (False, True)
            )
            worst = max(worst, np.abs(tiled.astype(int) - whole).max())
    yield "tiled against untiled, largest difference", *at_most(worst, 1, " levels"), ""


def sizes(_):
    image = photograph(3000, 4000)
    given, blind = median_seconds(denoiser(image, **GIVEN), denoiser(image), repeats=11)
    yield ratio("12 MP, nothing given / a and mu given", blind, given, at_most, 1.5)

    images = [photograph(*size) for size in ((1265, 1897), (4000, 6000), (4001, 6007))]
    *seconds, two = median_seconds(
        *(denoiser(image, threads=1, **GIVEN) for image in images),
        denoiser(images[1], threads=2, **GIVEN),
        repeats=9,
    )
    each = [1e6 * taken / image.size for taken, image in zip(seconds, images, strict=True)]
    for case, pair in (("2.4 MP against 24 MP", each[:2]), ("prime sides at 24 MP", each[1:])):
        yield ratio(f"time per MP, {case}", max(pair), min(pair), at_most, 1.3)
    yield ratio("24 MP solve, one thread / two", seconds[1], two, at_least, 1.7)


def fill(folder, count, height, width):
    folder.mkdir()
    source = photograph(1024, 1024, np.uint8)
    for index, (top, left) in enumerate(np.random.default_rng(0).integers(0, 512, (count, 2))):
        Image.fromarray(source[top : top + height, left : left + width]).save(
            folder / f"{index}.png"
        )
    return folder


def processes(work):
    def denoise(source, *flags):
        return command(*TL1, "denoise", source, "-o", work / "out", "-q", *flags)

    folder = fill(work / "68", 68, 321, 481)
    script = command(sys.executable, Path(__file__).with_name("plain_tv.py"), folder, work / "tv")
    peer, given, blind = median_seconds(
        script, denoise(folder, *GIVEN_FLAGS), denoise(folder), repeats=7
    )
    yield ratio("68 PNGs, a and mu given / TV script", given, peer, at_most, 0.5)
    yield ratio("68 PNGs, nothing given / TV script", blind, peer, at_most, 1)
    for count, source in ((68, folder), (680, fill(work / "680", 680, 321, 481))):
        serial, parallel = median_seconds(*(denoise(source, "-j", n) for n in (1, 2)), repeats=5)
        yield ratio(f"{count} PNGs, -j 1 / -j 2", serial, parallel, at_least, 1.7)


def start_up(work):
    one = fill(work / "1", 1, 512, 512) / "0.png"
    imports, to_file, to_folder, usage = median_seconds(
        command(sys.executable, "-c", "import numpy, typer"),
        command(*TL1, "denoise", one, "-o", work / "out.png", "-q"),
        command(*TL1, "denoise", one, "-o", work / "out", "-q"),
        command(*TL1, "--help"),
        repeats=15,
    )
    for case, seconds in (
        ("one 512x512 file", to_file),
        ("the same into a folder, with its lock", to_folder),
        ("tl1 --help", usage),
    ):
        yield ratio(f"{case} / import numpy, typer", seconds, imports, at_most, 2)


def many_files(work):
    few, many = median_seconds(
        *(
            command(*TL1, "denoise", fill(work / str(count), count, 32, 32), "-q")
            for count in (1000, 10000)
        ),
        repeats=1,
    )
    each = few / 1000, many / 10000
    yield ratio("time per file, 1,000 against 10,000 files", max(each), min(each), at_most, 1.2)


def peak_megabytes(source, *flags, command="denoise"):
    """The peak resident memory of a command, its workers included."""
    process, peak = psutil.Popen([*TL1, command, source, "-q", *flags]), 0
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(high_water_mark(member.pid) for member in family))
        except (psutil.Error, OSError):  # one of them has just ended
            pass
        time.sleep(0.05)  # the kernel keeps the peak
    if process.returncode:
        raise RuntimeError(f"tl1 {command} failed on {source}")
    return peak / 1e6


def high_water_mark(pid):
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return 1024 * int(found[1]) if found else 0


def memory(work):
    if sys.platform != "linux":
        print("Skipping memory: it is read from /proc.")
        return
    colour, grey, stack = work / "colour.png", work / "grey.tif", work / "stack.tif"
    Image.fromarray(photograph(4000, 6000, np.uint8, data.coffee)).save(colour, compress_level=1)
    tifffile.imwrite(grey, photograph(10000, 10000, np.uint16))
    page = photograph(1024, 1024, np.uint16)
    tifffile.imwrite(
        stack, (page for _ in range(1024)), shape=(1024, *page.shape), dtype=page.dtype
    )
    for case, source, target in (
        ("24 MP 8-bit RGB", colour, 500),
        ("100 MP 16-bit grey", grey, 1000),
        ("2 GB TIFF stack", stack, 500),
    ):
        yield f"peak memory, {case}", *at_most(peak_megabytes(source), target, " MB"), ""


def main():
    parts = {
        part.__name__: part
        for part in (
            arrays,
            automatic,
            accuracy,
            seams,
            sizes,
            start_up,
            processes,
            many_files,
            memory,
        )
    }
    wanted = sys.argv[1:] or [*parts, "kernel"]
    # As pip does for an install, and did for the peers; a checkout may have no bytecode.
    compileall.compile_dir(Path(tl1cli.__file__).parent, quiet=1)
    print(f"Backend: {kernels.describe_backend()}")
    rows = []
    for name in filter(parts.get, wanted):
        with tempfile.TemporaryDirectory() as work:
            rows += parts[name](Path(work))
    print_table(["Case", "Measured", "Target", "", "Times"], rows)
    if "kernel" in wanted:
        roofline.main()


if __name__ == "__main__":
    main()
