"""Colour with a camera's noise: halved chroma, --chroma-strength and --grain."""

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
from tests.helpers.pictures import like_a_camera, noisy, photo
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


@pytest.mark.parametrize("options", [*CHROMA_METHODS, {"a": 1, "mu": 30}], ids=str)
@pytest.mark.parametrize("name", NOISY_COLOURS)
def test_each_strength_acts_on_its_own_planes(name, options):
    image = NOISY_COLOURS[name]
    usual = denoised_rgb(image, **options)
    np.testing.assert_array_equal(denoised_rgb(image, chroma_strength=1, **options), usual)

    stronger = denoised_rgb(image, chroma_strength=3, **options)
    np.testing.assert_allclose(luma(stronger), luma(usual), atol=1e-5)
    assert chroma(image - stronger).std() > 1.02 * chroma(image - usual).std()

    only_luma = denoised_rgb(image, chroma_strength=0, **options)
    np.testing.assert_allclose(luma(only_luma), luma(usual), atol=1e-5)
    np.testing.assert_allclose(chroma(only_luma), chroma(image), atol=1e-5)

    only_chroma = denoised_rgb(image, strength=0, chroma_strength=1, **options)
    np.testing.assert_allclose(luma(only_chroma), luma(image), atol=1e-5)
    assert chroma(only_chroma - COLOURS).std() < 0.85 * chroma(image - COLOURS).std()


def test_grey_has_no_chroma():
    image = noisy(photo(64), 0.05)
    for strength in (0, 1):
        with pytest.warns(tl1cli.ConvergenceWarning, match="--chroma-strength has no effect"):
            result = tl1cli.denoise(image, strength=strength, chroma_strength=3)
        np.testing.assert_array_equal(result, tl1cli.denoise(image, strength=strength))


def test_grey_that_is_stored_as_rgb_has_no_blotches_to_remove():
    image = np.dstack([noisy(photo(64), 0.05)] * 3)
    result = tl1cli.solve(image, channel_axis=-1, strength=0, chroma_strength=1)
    assert result.unchanged == "no noise found in its chroma"


def test_a_last_blur_follows_each_strength(rng):
    image = rng.poisson(10 * COLOURS) / 10
    assert engine.plan(engine.Image.of(image, -1), Settings()).main_part.choice.blur
    result = denoised_rgb(image, chroma_strength=0)
    assert chroma(result - COLOURS).std() > 0.8 * chroma(image - COLOURS).std()
    assert luma(result - COLOURS).std() < 0.7 * luma(image - COLOURS).std()


@pytest.mark.parametrize("options", CHROMA_METHODS[:2], ids=str)
def test_grain_puts_back_that_share_of_the_luma_alone(options):
    plain = denoised_rgb(CAMERA, **options)
    expected = plain + 0.4 * luma(CAMERA - plain)[..., None]
    np.testing.assert_allclose(denoised_rgb(CAMERA, grain=0.4, **options), expected, atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"volume": True}, {"method": "tl1-lowrank"}], ids=str)
def test_grain_in_grey_pages_volumes_and_series(options):
    image = noisy(np.stack([photo(48)] * 8) if options else photo(48), 0.05)
    plain = tl1cli.denoise(image, **options)
    result = tl1cli.denoise(image, grain=0.25, **options)
    np.testing.assert_allclose(result, 0.75 * plain + 0.25 * image, atol=1e-5)


def test_the_look_can_be_changed_after_a_fit():
    look = {"grain": 0.3, "strength": 0, "chroma_strength": 2}
    later = denoised_rgb(CAMERA, params=tl1cli.fit(CAMERA, channel_axis=-1), **look)
    at_once = denoised_rgb(CAMERA, params=tl1cli.fit(CAMERA, channel_axis=-1, **look))
    np.testing.assert_array_equal(later, at_once)
    np.testing.assert_allclose(luma(later), luma(CAMERA), atol=1e-5)
    assert chroma(later - CAMERA).std() > 0.01


def test_a_fit_says_whether_chroma_is_halved(tmp_path):
    path = tmp_path / "fit.toml"
    tl1cli.fit(CAMERA, channel_axis=-1, method="tl1-patch").save(path)
    halved = tl1cli.Parameters.load(path)
    path.write_text(path.read_text().replace('"luma and halved chroma"', "3"))
    whole = tl1cli.Parameters.load(path)
    assert not np.allclose(denoised_rgb(CAMERA, params=halved), denoised_rgb(CAMERA, params=whole))
    best = [denoised_rgb(CAMERA, params=each, effort="best") for each in (halved, whole)]
    np.testing.assert_array_equal(*best)


@pytest.mark.parametrize("options", [{"grain": 45}, {"grain": -0.1}, {"chroma_strength": -1}])
def test_impossible_values_are_refused(options):
    with pytest.raises(ValueError, match="must be"):
        denoised_rgb(CAMERA, **options)
