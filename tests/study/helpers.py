import tomllib
from pathlib import Path

import numpy as np

from tl1cli.study.cases import Case


def drawing(shape=(48, 64)):
    """A bright box and a dark bar on grey, in 8 bits."""
    pixels = np.full(shape, 110, np.uint8)
    pixels[10:30, 24:50] = 200
    pixels[36:42, 5:40] = 60
    return pixels


def sketch():
    """The drawing, too small for the automatic search with which tuning would start."""
    return drawing()[::2, ::2]


def noisy_case(pixels, sigma):
    clean = np.atleast_3d(pixels / 255).astype(np.float32)
    noise = sigma * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    return Case(clean, clean + noise)


def read_toml(path):
    return tomllib.loads(Path(path).read_text())
