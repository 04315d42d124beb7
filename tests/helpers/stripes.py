"""A scene for stripes, and their removal without the engine."""

import numpy as np
from skimage import data

from tl1cli.stages.stripes.fit import fit
from tl1cli.stages.stripes.pages import ArrayPage


def scene():
    return data.camera()[::2, ::2] / 255


def page(image):
    return ArrayPage(np.asarray(image, np.float32).reshape(-1, *image.shape[-2:]))


def destriped(image, direction="auto", zero=0.0):
    """(result, stripes), for one page of shape (H, W) or (C, H, W)."""
    stripes = fit([page(image)], direction, zero)
    result = stripes.remove(page(image).channels) if stripes else page(image).channels
    return result.reshape(image.shape), stripes
