"""Synthetic volumes on the [0, 1] scale, drawn from a seed."""

import numpy as np
from scipy import ndimage


def three_phases(shape: tuple[int, ...], grain: float = 4.5, seed: int = 0) -> np.ndarray:
    """A random field, smoothed over `grain` voxels and cut into equal shares of three materials."""
    noise = np.random.default_rng(seed).standard_normal(shape, np.float32)
    field = ndimage.gaussian_filter(noise, grain, mode="wrap")
    return np.float32([0.2, 0.5, 0.8])[np.digitize(field, np.quantile(field, [1 / 3, 2 / 3]))]


def panned(picture: np.ndarray, frames: int, step: int = 3) -> np.ndarray:
    """The picture as it moves sideways by `step` pixels a frame."""
    width = picture.shape[1] - step * (frames - 1)
    return np.stack([picture[:, step * frame :][:, :width] for frame in range(frames)])
