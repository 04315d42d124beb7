"""Small HDF5 files, and scenes to put in them."""

from pathlib import Path

import h5py
import numpy as np

WEAK_MODEL = "--a 1 --mu 5"
MODEL = f"{WEAK_MODEL} -j 1"
FRAMES = np.random.default_rng(0).normal(1000, 50, (5, 24, 32)).astype("u2")


def scene(shape, level=1000, noise=50):
    """A wave across the last two axes, and the same with noise."""
    y, x = np.mgrid[: shape[-2], : shape[-1]]
    clean = np.broadcast_to(level + 4 * noise * np.sin(x / 9) * np.cos(y / 7), shape)
    return clean, clean + np.random.default_rng(0).normal(0, noise, shape)


def hdf5(name, datasets, **attributes):
    """The attributes are given to the first dataset."""
    Path(name).parent.mkdir(exist_ok=True)
    with h5py.File(name, "w") as file:
        file.update(datasets)
        if attributes:
            file[next(iter(datasets))].attrs.update(attributes)


def stored(name, path="data"):
    with h5py.File(name) as file:
        return file[path][()]
