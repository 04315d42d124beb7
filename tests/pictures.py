"""Small images and measures for the numerical tests, independent of the package's own."""

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data


def photo(side=192):
    return data.camera()[64 : 64 + side, 160 : 160 + side] / 255


def colour_photo(side=160):
    return data.astronaut()[32 : 32 + side, 144 : 144 + side] / 255


def read(path):
    pixels = np.asarray(Image.open(path))
    return pixels / np.iinfo(pixels.dtype).max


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


def decibels(image, clean):
    return -10 * np.log10(np.mean((image - clean) ** 2))
