"""What --deblock gains over the plain decoding: python -m benchmarks.deblocking [PART...]

Each picture is saved by Pillow at qualities 20, 60 and 85, colour with its chroma halved, and the
folder goes through the command. A gain is the mean over pictures and qualities. An exact result
would have no PSNR, so 60 dB is the most that counts.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import tl1cli
from benchmarks import documents, drawings
from benchmarks.common import (
    at_least,
    at_most,
    data_set,
    median_seconds,
    run_parts,
    write_camera_jpeg,
)
from benchmarks.speed import TL1

QUALITIES = (20, 60, 85)
HIGHEST_PSNR = 60
TWELVE_MEGAPIXELS = (4000, 3000)


def gains(pictures, *flags):
    """(pictures, qualities), in dB."""
    found = np.empty((len(pictures), len(QUALITIES)))
    with tempfile.TemporaryDirectory() as work:
        names = {place: "{}-{}".format(*place) for place in np.ndindex(found.shape)}
        for (index, step), name in names.items():
            Image.fromarray(pictures[index]).save(f"{work}/{name}.jpg", quality=QUALITIES[step])
        command = [*TL1, "denoise", work, "-o", f"{work}/out", "--deblock", "-q", *flags]
        subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
        for place, name in names.items():
            files = (f"{work}/{name}.jpg", f"{work}/out/{name}.png")
            scores = [tl1cli.psnr(np.asarray(Image.open(f)), pictures[place[0]]) for f in files]
            before, after = np.minimum(scores, HIGHEST_PSNR)
            found[place] = after - before
    return found


def row(case, found, target):
    by_quality = ", ".join(f"{mean:.1f}" for mean in found.mean(axis=0))
    return f"{case} (by quality: {by_quality})", *at_least(found.mean(), target, " dB")


def in_both(pictures):
    yield "grey", [documents.grey(picture) for picture in pictures]
    yield "colour", pictures


def flat():
    drawn = [drawings.shapes(), drawings.phantom(), drawings.label_map(0), drawings.blobs(0, 5)]
    pictures = [documents.coloured(each, seed) for seed, each in enumerate(drawn)]
    for form, each in in_both(pictures):
        own = gains(each)
        yield row(f"drawings, {form}", own, 10)
        yield row("  over --method tv", own - gains(each, "--method", "tv"), 3)


def printed():
    inks = [(0, 0, 0), (0.1, 0.2, 0.6), (0.6, 0.1, 0.1)]
    pages = [documents.page(seed, points)[0] for seed, points in enumerate((13, 18, 26))]
    pictures = [documents.chart(kind) for kind in ("lines", "bars", "pie")]
    for ink, colour in zip(pages, inks, strict=True):
        pictures.append(documents.eight_bits(documents.printed(ink, colour=colour)))
    for form, each in in_both(pictures):
        yield row(f"charts and text, {form}", gains(each), 3)


def photographs():
    set12, kodak = ([*map(documents.eight_bits, data_set(n).values())] for n in ("set12", "kodak"))
    sets = {"Set12": set12} | {f"Kodak, {form}": each for form, each in in_both(kodak)}
    for name, pictures in sets.items():
        for flags, target in (((), 0.7), (("--method", "auto"), 0.9)) if pictures else ():
            found = gains(pictures, *flags)
            yield row(" ".join([name, *flags]), found, target)
            yield "  the least gain of any file", *at_least(found.min(), 0, " dB")


def tiled(pictures):
    canvas = Image.new("RGB", TWELVE_MEGAPIXELS)
    height, width, _ = pictures[0].shape
    tops, lefts = range(0, canvas.height, height), range(0, canvas.width, width)
    for index, (row, column) in enumerate(np.ndindex(len(tops), len(lefts))):
        canvas.paste(Image.fromarray(pictures[index % len(pictures)]), (lefts[column], tops[row]))
    return canvas


def speed():
    """Whole commands on two cores, against the default on 12 MP of real camera noise."""
    kodak = [*map(documents.eight_bits, data_set("kodak").values())]
    with tempfile.TemporaryDirectory() as work:
        noisy = Path(work, "noisy.jpg")
        if not (kodak and write_camera_jpeg(noisy)):
            return
        Image.open(noisy).crop((0, 0, *TWELVE_MEGAPIXELS)).save(noisy, quality=95)
        files = {"the same file": noisy}
        kinds = {
            "photographs": kodak,
            "charts": [documents.chart(kind) for kind in ("lines", "bars", "pie")],
            "drawings": [documents.coloured(drawings.shapes(500), 0)],
        }
        for name, pictures in kinds.items():
            files[name] = Path(work, f"{name}.jpg")
            tiled(pictures).save(files[name], quality=60)

        def run(path, *flags):
            command = [*TL1, "denoise", path, "-o", f"{work}/out/", "-j", "2", "-q", *flags]
            return lambda: subprocess.run(command, check=True, stderr=subprocess.DEVNULL)

        runs = (run(path, "--deblock") for path in files.values())
        usual, *seconds = median_seconds(run(noisy), *runs, repeats=3)
        for name, own in zip(files, seconds, strict=True):
            yield f"{name}: {own:.2f} / {usual:.2f} s", *at_most(own / usual, 2, "x")


if __name__ == "__main__":
    run_parts(flat, printed, photographs, speed)
