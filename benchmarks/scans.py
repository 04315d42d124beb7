"""Whether pages read better: python -m benchmarks.scans [PART...]

It needs Tesseract. A page's score is the edit distance from its true text, over that text's
length. The pages are simulated, and each gets the command that `tl1 inspect` gives for it.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from benchmarks import documents
from benchmarks.common import at_most, data_folder, run_parts
from benchmarks.speed import TL1

SEEDS = range(9)
BLURS = (0, 0.5, 0.8, 1.1, 1.5, 2)


def noisy(ink, seed):
    return documents.scanned(0.88 - 0.76 * ink, (0.12, 0.18, 0.24)[seed // 3 % 3], seed), "png"


def faded(ink, seed):
    return documents.scanned(0.8 - 0.2 * ink, (0.03, 0.045, 0.06)[seed // 3 % 3], seed), "png"


def compressed(ink, seed):
    return documents.scanned(0.9 - 0.7 * ink, 0.02, seed, blur=0.4), "jpg"


def unevenly_lit(ink, seed):
    picture = documents.printed(ink, (0.95,) * 3, (0.15,) * 3) * documents.lighting(seed, ink.shape)
    return documents.scanned(picture, 0.03, seed), "png"


# Each with the height of its type, in pixels.
KINDS = {noisy: 22, faded: 22, compressed: 14, unevenly_lit: 22}


def edit_distance(first: str, second: str) -> int:
    letters = np.array(list(second), str)
    places = np.arange(len(second) + 1)
    costs = places
    for row, letter in enumerate(first, 1):
        best = np.minimum(costs[1:] + 1, costs[:-1] + (letters != letter))
        costs = np.minimum.accumulate(np.append(row, best) - places) + places  # insertions
    return int(costs[-1])


def character_errors(path: Path, text: str) -> float:
    """In percent, and at most 100."""
    command = ["tesseract", path, "-", "--psm", "6"]
    environment = os.environ | {"OMP_THREAD_LIMIT": "1"}
    read = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    return 100 * min(edit_distance(text, " ".join(read.stdout.split())) / len(text), 1)


def recommended(path: Path) -> list[str]:
    """The options in the command that `tl1 inspect` gives."""
    found = subprocess.run([*TL1, "inspect", path, "--json"], capture_output=True, check=True)
    return shlex.split(json.loads(found.stdout)["command"] or "")[3:]


def scores(kind, seed):
    """The errors after tl1, and after each blur."""
    ink, text = documents.page(seed, KINDS[kind])
    pixels, suffix = kind(ink, seed)
    with tempfile.TemporaryDirectory() as work:
        source, result = Path(work, f"page.{suffix}"), Path(work, "result.png")
        Image.fromarray(pixels).save(source, quality=(8, 12, 20)[seed // 3 % 3])
        command = [*TL1, "denoise", source, "-o", result, *recommended(source)]
        subprocess.run(command, check=True, capture_output=True)
        errors = [character_errors(result, text)]
        stored = np.asarray(Image.open(source)) / 255
        for width in BLURS:
            blurred = ndimage.gaussian_filter(stored, width, axes=(0, 1))
            Image.fromarray(documents.eight_bits(blurred)).save(result)
            errors.append(character_errors(result, text))
    return errors


def reading():
    if not shutil.which("tesseract"):
        sys.exit("Tesseract is missing. On Debian: apt install tesseract-ocr")
    for kind in KINDS:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            own, *blurred = np.mean(list(pool.map(scores, [kind] * len(SEEDS), SEEDS)), axis=0)
        case = f"{kind.__name__.replace('_', ' ')}: {blurred[0]:.2f}% as they are"
        best = int(np.argmin(blurred))
        yield f"{case}; best blur {BLURS[best]}", *at_most(own, round(blurred[best], 2), "%")
        if kind is unevenly_lit:
            yield "  and outright", *at_most(own, 2, "%")


def other_pictures():
    """--flatten would spoil them, so `tl1 inspect` must not recommend it."""
    names = ("set12", "bsd68", "kodak", "camera-noise/noisy", "microscopy", "fields", "stacks")
    if folders := [folder for folder in map(data_folder, names) if folder.is_dir()]:
        found = subprocess.run([*TL1, "inspect", *folders, "--json"], capture_output=True)
        commands = [json.loads(line)["command"] or "" for line in found.stdout.splitlines()]
        count = sum("--flatten" in command for command in commands)
        yield f"taken for pages, of {len(commands)}", *at_most(count, 0)


if __name__ == "__main__":
    run_parts(reading, other_pictures)
