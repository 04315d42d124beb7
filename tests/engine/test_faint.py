"""What is faint but real survives a blind run, by the measurements that users make next."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import tl1cli
from benchmarks.faint import DIM, GAIN, Spots, photon_noise, untested
from benchmarks.judging import solve_and_judge
from tests.helpers.faint import ANGLES, FIELD, LATTICE, frame
from tests.helpers.files import read_rows, save
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy, photo, to_bytes
from tl1cli import engine
from tl1cli.engine import parts, tiler
from tl1cli.noise.model import NoiseModel
from tl1cli.settings import Settings

Y, X = np.indices((160, 160))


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


@pytest.mark.parametrize("method", ["tl1", "auto"])
@pytest.mark.parametrize("sigma", [3, 15])
def test_a_lattice_is_denoised_and_keeps_a_missing_atom(rng, method, sigma):
    atom = np.unravel_index(np.argmax(LATTICE * (np.hypot(Y - 80, X - 80) < 6)), Y.shape)
    clean = 128 + LATTICE - 110 * np.exp(-((Y - atom[0]) ** 2 + (X - atom[1]) ** 2) / 3)
    image = np.float32(rng.normal(clean, sigma))
    found = tl1cli.solve(image, method=method, noise_map=True)
    assert decibels(found.image, clean) > decibels(image, clean) + 6
    assert found.image[atom] == pytest.approx(clean[atom], abs=40)
    assert np.median(found.noise_map) == pytest.approx(sigma, rel=0.2)


def test_hidden_pixels_do_not_hide_a_lattice(rng):
    image = np.float32(rng.normal(LATTICE, 8))
    image[::37, ::41] = np.nan
    result = tl1cli.denoise(image)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))
    assert np.nanstd(result - LATTICE) < 4


def test_a_crystal_of_many_small_grains_is_denoised(rng):
    angles = rng.uniform(0, np.pi, (7, 7))[Y // 24, X // 24] + ANGLES[:, None, None]
    clean = 25 * np.cos(2 * np.pi / 4.3 * (X * np.cos(angles) + Y * np.sin(angles))).sum(axis=0)
    result = tl1cli.denoise(np.float32(rng.normal(clean, 15)))
    assert np.std(result - clean) < 12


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


def test_kept_flux_leaves_no_noisy_squares(rng):
    image = frame(rng)
    truth = FIELD.scene(DIM)
    error = tl1cli.denoise(image, keep_flux=True) - truth
    near_spots = ndimage.binary_dilation(FIELD.profile > 0.9, iterations=5)
    beside_spots = near_spots & (FIELD.profile < 0.02)
    assert error[beside_spots].std() < 0.3 * np.std(image - truth)


def test_sparse_counts_are_denoised_and_keep_their_flux(rng):
    points = np.zeros((192, 192))
    points[32::64, 32::64] = 12
    truth = 0.03 + ndimage.gaussian_filter(points, 1.5)
    counts = np.float32(rng.poisson(truth))
    result = tl1cli.denoise(counts, keep_flux=True)
    apertures = ndimage.maximum_filter(points, 13) > 0
    assert np.std(result - truth) < 0.4 * np.std(counts - truth)
    assert result.min() >= 0
    assert result[apertures].sum() == pytest.approx(truth[apertures].sum(), rel=0.1)
    assert result.sum() == pytest.approx(counts.sum(), rel=0.01)


def test_despeckle_warns_that_it_takes_flux(tl1, rng):
    points = np.zeros((128, 128))
    points[32::64, 32::64] = 1200
    np.save("a.npy", np.float32(rng.normal(1000 + ndimage.gaussian_filter(points, 0.55), 15)))
    assert "sharp stars" in tl1("denoise a.npy -o b.npy --keep-flux --despeckle").err
    assert "sharp stars" not in tl1("denoise a.npy -o b.npy --keep-flux").err


@pytest.mark.parametrize("flag", ["--volume", "--no-volume"])
def test_a_lattice_that_a_given_model_removes_is_doubted(tl1, rng, flag):
    stack = rng.normal(0.5 + 0.001 * LATTICE, 0.02, (6, *LATTICE.shape))
    tifffile.imwrite("a.tif", np.float32(stack), photometric="minisblack")
    [record] = tl1(f"denoise a.tif --method tv --mu 8 --json {flag}").records
    assert record["doubts"] == "structure"


def test_every_slice_of_a_folder_is_judged_under_volume(tl1):
    for z in range(5):
        save(f"in/{z}.png", to_bytes(noisy(0.2 + 0.6 * photo(128), 0.06, z)))
    tl1("denoise in -o out --volume --strength 8")
    assert [row["doubts"] for row in read_rows("out/metrics.csv")] == ["structure"] * 5


def test_uniform_noise_and_rounded_counts_raise_no_doubt(tl1, rng):
    save("in/uniform.png", np.uint8(rng.uniform(88, 168, (128, 128))))
    save("in/counts.png", np.uint8(rng.poisson(0.1 + 3 * FIELD.profile)))
    assert [record["doubts"] for record in tl1("denoise in --json").records] == [None, None]


@pytest.mark.parametrize("strength", [0.5, 1])
def test_a_code_that_was_taken_for_noise_is_never_to_be_smoothed_more(monkeypatch, rng, strength):
    monkeypatch.setattr(parts, "measure_noise", lambda *_, **__: NoiseModel.flat(0.3))
    modules = np.float32(rng.random((80, 80)) < 0.5)
    code = to_bytes(ndimage.zoom(modules, 2.5, order=1, grid_mode=True, mode="nearest"))
    found = solve_and_judge(code, strength=strength)
    assert found.doubts == "structure"
    assert found.suggestion in (None, "--strength 0.5")
