"""Dim spots and a fine lattice, which a denoiser could take for noise."""

import numpy as np

from benchmarks.faint import DIM, Spots, photon_noise

FIELD = Spots(256, np.random.default_rng(0))
Y, X = np.indices((160, 160))
ANGLES = 0.2 + np.arange(3) * np.pi / 3
LATTICE = sum(25 * np.cos(2 * np.pi / 5 * (X * np.cos(a) + Y * np.sin(a))) for a in ANGLES)


def frame(rng, peak=DIM):
    return np.float32(photon_noise(FIELD.scene(peak), rng))
