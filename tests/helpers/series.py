"""A series of low rank, and tl1-lowrank on it."""

import warnings

import numpy as np
from scipy import ndimage

import tl1cli
from tests.helpers.pictures import gaussian
from tl1cli.noise.measure import measure_noise
from tl1cli.pixels.sample import Sample


def scene(shape=(24, 48, 48), rank=3, seed=0):
    """Patches of a few materials, each with its own course along the series; from 0.2 to 1."""
    rng = np.random.default_rng(seed)
    fields = rng.standard_normal((rank, *shape[1:]))
    material = ndimage.gaussian_filter(fields, (0, *[3] * (len(shape) - 1))).argmax(axis=0)
    return rng.uniform(0.2, 1, (shape[0], rank))[:, material].astype(np.float32)


def measured(series, kind="auto"):
    sample = Sample(np.float32(series)[None, ..., None, :, :], origins=((0, 0, 0, 0),))
    return measure_noise(sample, kind, is_series=True)


def solved(series, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "its pages do not look like one scene")
        return tl1cli.solve(series, method="tl1-lowrank", no_data="none", **options)


def denoised(series, **options):
    return solved(series, **options).image


SIGMA = 0.05
CLEAN = scene()
NOISY = CLEAN + SIGMA * gaussian(CLEAN.shape)
NOISY.flags.writeable = False
