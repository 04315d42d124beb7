"""Colour with a camera's noise, whose chroma is solved at half its size."""

import numpy as np
import pytest
from skimage import data

import tl1cli
from tests.helpers.colour import (
    CAMERA,
    CHROMA_METHODS,
    COLOURS,
    NOISY_COLOURS,
    chroma,
    denoised_rgb,
    luma,
)
from tests.helpers.measures import decibels
from tests.helpers.pictures import like_a_camera
from tl1cli import engine
from tl1cli.engine import tiler
from tl1cli.methods.halved_chroma import HalvedChroma
from tl1cli.settings import Settings

# With a setting of the solver given, or the best effort, chroma is solved at its full size.
UNHALVED = {"tl1": {"max_outer": 1000}, "tl1-patch": {"effort": "best"}}


def halves_chroma(image, **options):
    plan = engine.plan(engine.Image.of(image, -1), Settings(**options))
    return isinstance(plan.main_part.solver, HalvedChroma)


def test_only_blind_runs_on_coarse_noise_halve_the_chroma():
    assert all(halves_chroma(CAMERA, **options) for options in CHROMA_METHODS)
    assert not halves_chroma(NOISY_COLOURS["white"])
    for options in (
        {"mu": 30},
        {"method": "mcp", "gamma": 0.5},
        {"tol_outer": 1e-3},
        {"method": "auto", "effort": "best"},
    ):
        assert not halves_chroma(CAMERA, **options)


def test_chroma_that_is_full_of_fine_detail_stays_whole(rng):
    dotted = COLOURS + (rng.random((160, 160, 1)) < 0.02) * [0.3, 0, -0.3]
    image = like_a_camera(dotted)
    plan = engine.plan(engine.Image.of(image, -1), Settings(noise="camera"))
    assert plan.main_part.noise.has_coarse_chroma
    assert not isinstance(plan.main_part.solver, HalvedChroma)


@pytest.mark.parametrize("method", UNHALVED)
@pytest.mark.parametrize("shape", [(160, 160), (131, 149)])
def test_halved_chroma_is_about_as_good_as_whole(method, shape, backend):
    area = np.s_[: shape[0], : shape[1]]
    halved = denoised_rgb(CAMERA[area], method=method, backend=backend)
    whole = denoised_rgb(CAMERA[area], method=method, **UNHALVED[method])
    assert decibels(halved, COLOURS[area]) > decibels(whole, COLOURS[area]) - 0.4
    assert decibels(chroma(halved), chroma(COLOURS[area])) > 1 + decibels(
        chroma(CAMERA[area]), chroma(COLOURS[area])
    )


@pytest.mark.parametrize("method", UNHALVED)
def test_a_thin_coloured_line_keeps_as_much_of_its_colour(method):
    clean = COLOURS.copy()
    clean[:, 81] = luma(clean[:, 81])[:, None] + [0.3, 0, -0.3]  # no luma shows it
    image = like_a_camera(clean)
    assert halves_chroma(image, method=method)

    def contrast(**options):
        red, _, blue = denoised_rgb(image, method=method, **options)[:, 81].mean(axis=0)
        return red - blue

    assert contrast() > 0.9 * contrast(**UNHALVED[method])


@pytest.mark.parametrize("options", CHROMA_METHODS, ids=str)
def test_halved_chroma_leaves_no_seams(options, monkeypatch):
    image = like_a_camera(data.astronaut()[:300, 100:430] / 255)
    whole = denoised_rgb(image, **options)
    monkeypatch.setattr(tiler, "TILE_SIDE", 200)
    one, two = (denoised_rgb(image, threads=threads, **options) for threads in (1, 2))
    np.testing.assert_array_equal(one, two)
    assert np.abs(one - whole).max() < 0.3 * 0.03


@pytest.mark.parametrize("options", CHROMA_METHODS, ids=str)
def test_hidden_pixels_stay_and_have_no_say(options):
    mask = np.ones(CAMERA.shape[:2], bool)
    mask[41:60, 33:70] = False
    first, second = (np.where(mask[..., None], CAMERA, value) for value in (np.nan, 5.0))
    results = denoised_rgb(first, **options), denoised_rgb(second, mask=mask, **options)
    np.testing.assert_allclose(results[0][mask], results[1][mask], atol=1e-5)
    assert np.isfinite(results[0][mask]).all()
    assert (results[1][~mask] == 5).all()


def test_a_fit_says_whether_chroma_is_halved(tmp_path):
    path = tmp_path / "fit.toml"
    tl1cli.fit(CAMERA, channel_axis=-1, method="tl1-patch").save(path)
    halved = tl1cli.Parameters.load(path)
    path.write_text(path.read_text().replace('"luma and halved chroma"', "3"))
    whole = tl1cli.Parameters.load(path)
    assert not np.allclose(denoised_rgb(CAMERA, params=halved), denoised_rgb(CAMERA, params=whole))
    best = [denoised_rgb(CAMERA, params=each, effort="best") for each in (halved, whole)]
    np.testing.assert_array_equal(*best)
