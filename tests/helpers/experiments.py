"""Small experiments, with each kind of noise and of correction that a fit can hold."""

from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import data

from tests.helpers.pictures import colour_photo, gaussian, like_a_camera, noisy, photo
from tests.helpers.series import scene
from tl1cli import Parameters


def cells(seed, photons, side=128):
    """Counts of photons from round cells on a dim ground."""
    rng = np.random.default_rng(seed)
    centres = np.zeros((side, side))
    centres[*rng.integers(side, size=(2, side // 12))] = 1
    bodies = ndimage.gaussian_filter(1.0 * (ndimage.distance_transform_edt(1 - centres) < 9), 1)
    return rng.poisson(photons * (0.1 + bodies)).astype(np.uint16)


def blotchy(side=128):
    """Correlated noise whose level varies with place."""
    grain = ndimage.gaussian_filter(gaussian((side, side)), 1)
    return data.camera()[:side, -side:] / 255 + np.linspace(0.05, 0.3, side) * grain


def speckled(side=96):
    image = noisy(photo(side), 0.03)
    image[np.random.default_rng(1).random(image.shape) < 0.02] = 1.5
    return image


_Y, _X = np.indices((128, 128))
_PAGE = noisy(photo(96), 0.05)
_ENLARGED = ndimage.zoom(noisy(photo(48), 0.05), 4, order=3, grid_mode=True, mode="reflect")
_LOW_RANK = {"method": "tl1-lowrank"}
CASES = {
    "white": (_PAGE, {}),
    "given": (_PAGE, {"a": 1, "mu": 20, "keep_flux": True}),
    "paper": (_PAGE, {"paper": True}),
    "log-tv": (_PAGE, {"method": "log-tv", "sigma": 0.04}),
    "clean": (photo(64), {}),
    "photons": (cells(0, 30), {"method": "auto"}),
    "colour photons": (
        np.random.default_rng(0).poisson(20 * colour_photo(96)) / 20,
        {"channel_axis": -1},
    ),
    "camera": (like_a_camera(colour_photo(96)), {"channel_axis": -1}),
    "by place": (blotchy(), {"method": "tl1-patch"}),
    "rician": (np.hypot(_PAGE, 0.05 * gaussian((96, 96))), {"noise": "rician"}),
    "fill": (np.where(_X[:96, :96] < 20, 0, _PAGE + 1), {}),
    "mosaic": (_PAGE * np.tile([[1, 0.6], [0.6, 0.3]], (48, 48)), {"bayer": "RGGB"}),
    "specks": (speckled(), {"despeckle": True}),
    "stripes": (_PAGE + 0.1 * gaussian(96), {"destripe": "vertical"}),
    "repeated": (_PAGE.repeat(2, 0).repeat(2, 1), {}),
    "interpolated": (_ENLARGED, {}),
    "lattice": (noisy(0.5 + 0.2 * np.sin(_X) * np.sin(1.2 * _Y), 0.05), {}),
    "volume": (noisy(np.stack([photo(48)] * 8), 0.05), {"volume": True}),
    "cubes": (noisy(np.stack([photo(48)] * 8), 0.05), {"volume": True, "method": "tl1-patch"}),
    "series": (scene() + 0.05 * gaussian((24, 48, 48)), _LOW_RANK),
    "complex": (
        scene() + 0.05 * gaussian((24, 48, 48)) + 0.05j * gaussian((24, 48, 48), 2),
        _LOW_RANK,
    ),
    "bands": (scene() + 0.05 * gaussian((24, 48, 48)), _LOW_RANK | {"channel_axis": 0}),
}


def loaded(text, **how):
    Path("q.toml").write_text(text, **how)
    return Parameters.load("q.toml")
