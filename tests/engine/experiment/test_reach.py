"""Under a fit, a piece of an image comes out as it does in the whole."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

import tl1cli
from tests.helpers.experiments import CASES, blotchy, cells, speckled
from tests.helpers.measures import rms
from tests.helpers.pictures import gaussian, noisy
from tests.helpers.series import scene
from tl1cli.engine import tiler

CAMERA = noisy(data.camera()[:448, :448] / 255, 0.08)
PHOTONS = cells(0, 12, side=320)
IMAGES = {
    **{m: (CAMERA[:320, :320], {"method": m}) for m in ("tl1", "tv", "l1-l2", "mcp")},
    "log-tv": (CAMERA[:256, :256], {"method": "log-tv", "max_outer": 3}),  # each step is slow
    "tl1-patch": (CAMERA, {"method": "tl1-patch"}),
    "auto": (CAMERA, {"method": "auto"}),
    "tl1-lowrank": (
        scene((8, 448, 448)) + 0.05 * gaussian((8, 448, 448)),
        {"method": "tl1-lowrank"},
    ),
    "volume": (noisy(np.stack([CAMERA[:160, :160]] * 6), 0.08), {"volume": True}),
    "flux of photons": (np.float32(PHOTONS), {"keep_flux": True}),
    "by place": (blotchy(320), {}),
    "specks": (speckled(320), {"despeckle": True}),
}


@cache
def fitted(name):
    image, options = IMAGES[name]
    params = tl1cli.fit(image, **options)
    return params, tl1cli.solve(image, params=params)


@pytest.mark.filterwarnings("ignore:not converged in the 3 steps")
@pytest.mark.parametrize("name", IMAGES)
@settings(max_examples=3)
@given(
    corner=st.tuples(st.integers(0, 1), st.integers(0, 1)),
    offset=st.tuples(st.integers(1, 40), st.integers(1, 40)),
    trimmed=st.tuples(st.integers(1, 40), st.integers(1, 40)),
)
def test_a_crop_equals_the_whole_beyond_the_halo(name, corner, offset, trimmed):
    image, _ = IMAGES[name]
    params, whole = fitted(name)
    halo = params.halo

    def error(top, left):
        area = np.s_[..., top : -trimmed[0], left : -trimmed[1]]
        difference = tl1cli.denoise(image[area], params=params) - whole.image[area]
        return difference[..., halo:-halo, halo:-halo] / whole.sigma

    assert np.abs(error(halo * corner[0], halo * corner[1])).max() < 0.1
    assert rms(error(*offset)) < 0.1


def test_without_a_fit_it_does_not():
    image, _ = IMAGES["tl1"]
    difference = tl1cli.denoise(image[:160, :160]) - tl1cli.denoise(image)[:160, :160]
    assert np.abs(difference[:96, :96]).max() > 0.1 * 0.08


@pytest.mark.parametrize("name", ["tl1", "tl1-patch", "flux of photons", "by place"])
def test_tiles_leave_no_trace(name, monkeypatch):
    params, whole = fitted(name)
    monkeypatch.setattr(tiler, "TILE_SIDE", 200)
    tiled = tl1cli.denoise(IMAGES[name][0], params=params)
    assert np.abs(tiled - whole.image).max() < 0.1 * whole.sigma


@pytest.mark.parametrize("name", ["stripes", "paper"])
def test_what_takes_whole_pages_has_no_halo(name):
    image, options = CASES[name]
    with pytest.raises(ValueError, match="no halo is enough"):
        _ = tl1cli.fit(image, **options).halo
