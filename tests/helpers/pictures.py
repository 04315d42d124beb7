"""Small clean pictures, and noise to add to them."""

import numpy as np
from scipy import ndimage
from skimage import data

Y, X = np.indices((64, 64))
DISC = np.hypot(Y - 32, X - 32) < 24
SHADING = 500 + 200 * np.sin(X / 6) * np.cos(Y / 7)


def photo(side=192):
    return data.camera()[64 : 64 + side, 160 : 160 + side] / 255


def colour_photo(side=160):
    return data.astronaut()[32 : 32 + side, 144 : 144 + side] / 255


def noisy(clean, sigma, seed=0):
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def like_a_camera(clean, sigma=0.03, seed=0):
    """RGB with fine grain in luma, and wide blotches in chroma."""
    grain, *blotches = (
        ndimage.gaussian_filter(noisy(np.zeros(clean.shape[:2]), 1, seed + plane), width)
        for plane, width in enumerate((0.6, 1.2, 1.2))
    )
    planes = np.stack([each / each.std() for each in (grain, *blotches)], axis=-1)
    return clean + sigma * planes @ [[1, 1, 1], [0.7, 0, -0.7], [0.4, -0.8, 0.4]]


def to_bytes(image):
    return np.rint(255 * image.clip(0, 1)).astype(np.uint8)


def picture(seed=0, shape=(24, 32), sigma=0.05):
    """Two flat halves with noise, in 8 bits."""
    clean = np.full(shape, 0.3)
    clean[:, shape[1] // 2 :] = 0.7
    return to_bytes(noisy(clean, sigma, seed))


def gaussian(shape, seed=1):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def box_and_bar(shape=(48, 64)):
    """A bright box and a dark bar on grey, in 8 bits."""
    pixels = np.full(shape, 110, np.uint8)
    pixels[10:30, 24:50] = 200
    pixels[36:42, 5:40] = 60
    return pixels


def sketch():
    """The box and the bar, too small for the automatic search with which tuning would start."""
    return box_and_bar()[::2, ::2]
