"""Discs whose true values are known, as a camera counts them."""

import numpy as np

Y, X = np.indices((256, 256))


def discs(radius):
    return radius**2 > (Y % 64 - 32) ** 2 + (X % 64 - 32) ** 2


def camera_frame(photons, rng, gain=2, offset=100, read_noise=2):
    counts = gain * rng.poisson(photons) + rng.normal(offset, read_noise, photons.shape)
    return np.rint(counts).astype(np.uint16)
