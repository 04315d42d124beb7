"""Ways to write small inputs, and to look at what a run left behind."""

import csv
import tomllib
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from tests.helpers.pictures import picture

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "tests" / "cli" / "released"


def save(path, pixels=None, **options):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(picture() if pixels is None else pixels).save(path, **options)
    return path


def save_many(folder, count, shape=(24, 32)):
    for index in range(count):
        save(f"{folder}/{index:03}.png", picture(index, shape))


def load(path):
    with Image.open(path) as image:
        return np.asarray(image)


def read(path):
    """As floats from 0 to 1."""
    pixels = np.asarray(Image.open(path))
    return pixels / np.iinfo(pixels.dtype).max


def read_rows(path):
    with Path(path).open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def without(rows, *columns):
    return [{key: value for key, value in row.items() if key not in columns} for row in rows]


def tree(folder="."):
    """Every file below a folder, hidden ones too, with its content."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(files)}


def images_in(folder):
    return {name: data for name, data in tree(folder).items() if not name.endswith(".csv")}


def named_stack(path, names, seed=0):
    """(Z, C, Y, X), whose second channel is three times as noisy."""
    pages = [[picture(seed + z, (64, 64), sigma) for sigma in (0.02, 0.06)] for z in range(3)]
    metadata = {"axes": "ZCYX", "Channel": {"Name": names}}
    tifffile.imwrite(path, np.array(pages), ome=True, metadata=metadata, photometric="minisblack")


def save_grey_tiff(name, pixels):
    Path(name).parent.mkdir(exist_ok=True)
    tifffile.imwrite(name, pixels, photometric="minisblack")


def read_toml(path):
    return tomllib.loads(Path(path).read_text())
