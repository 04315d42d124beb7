"""Cases for tuning, and the results of a comparison."""

import numpy as np

from tests.helpers.files import read_rows, without
from tl1cli.study.cases import StudyCase


def noisy_case(pixels, sigma):
    clean = np.atleast_3d(pixels / 255).astype(np.float32)
    noise = sigma * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    return StudyCase(clean, clean + noise)


def results(folder="out"):
    return without(read_rows(f"{folder}/results.csv"), "seconds")
