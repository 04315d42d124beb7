"""What is faint but real survives a blind run, by the measurements that users make next."""

import numpy as np
import pytest

import tl1cli
from benchmarks.faint import DIM, GAIN, Spots, photon_noise, untested
from tests.helpers.faint import FIELD, LATTICE, frame
from tl1cli import engine
from tl1cli.engine import tiler
from tl1cli.settings import Settings


@pytest.mark.parametrize("method", ["tl1", "tv", "tl1-patch"])
def test_dim_spots_keep_their_light_and_the_error_falls(rng, method, backend):
    image = frame(rng)
    truth = FIELD.scene(DIM)
    result = tl1cli.denoise(image, method=method, backend=backend)
    plain = untested(image, method=method, backend=backend)
    assert FIELD.light(plain) < 0.7 * FIELD.light(truth)
    assert FIELD.light(result) == pytest.approx(FIELD.light(truth), rel=0.2)
    assert np.std(result - truth) < np.std(plain - truth)


def test_dark_spots_count_like_bright_ones(rng):
    holes = 300 - FIELD.scene(DIM)
    result = tl1cli.denoise(np.float32(rng.normal(holes, 5)))
    assert FIELD.light(result) == pytest.approx(FIELD.light(holes), rel=0.2)


@pytest.mark.parametrize("given", [{"a": 5, "mu": 0.2}, {"mu": 0.2}, {"a": 5}])
def test_a_given_model_gets_no_added_step(rng, given):
    image = frame(rng)
    np.testing.assert_array_equal(tl1cli.denoise(image, **given), untested(image, **given))


@pytest.mark.filterwarnings("ignore:its pages do not look like one scene")
@pytest.mark.parametrize("method", ["tl1", "tl1-patch", "tl1-lowrank"])
def test_a_spot_in_one_frame_of_a_movie_keeps_its_light(rng, method):
    field = Spots(96, rng)
    still = field.scene(0) + 6 * np.sin(np.arange(96) / 9)
    movie = np.stack([still] * 16)
    movie[7] += GAIN * 2 * DIM * field.profile
    result = tl1cli.denoise(np.float32(photon_noise(movie, rng)), method=method, volume=True)
    assert field.light(result[7] - still) > 0.8 * field.light(movie[7] - still)
    assert abs(field.light(result[9] - still)) < 0.15 * field.light(movie[7] - still)


def test_a_small_crystal_in_a_large_field_is_given_back(rng):
    clean = np.full((512, 512), 100.0)
    clean[300:410, 50:160] += 0.3 * LATTICE[:110, :110]
    image = np.float32(rng.normal(clean, 10))
    inside = np.s_[310:400, 60:150]
    contrast = clean[inside].std()
    assert np.std((untested(image) - clean)[inside]) > 0.7 * contrast
    assert np.std((tl1cli.denoise(image) - clean)[inside]) < 0.3 * contrast


@pytest.mark.parametrize("keep_flux", [False, True])
@pytest.mark.parametrize("has_lattice", [False, True])
def test_tiles_leave_no_seams(monkeypatch, rng, keep_flux, has_lattice):
    scene = FIELD.scene(DIM) + has_lattice * np.pad(LATTICE, (0, 96), "reflect")
    image = engine.Image.of(np.float32(rng.normal(scene, 5)), axes=2)
    plan = engine.plan(image, Settings(keep_flux=keep_flux))
    whole = engine.run(image, plan).image
    monkeypatch.setattr(tiler, "TILE_SIDE", 100)
    assert len(tiler.split(image.extent, plan.footprint)) >= 4
    difference = np.squeeze(engine.run(image, plan).image - whole)
    for axis in (0, 1):  # in the worst column and the worst row, against noise of 5
        assert difference.std(axis).max() < 0.15
