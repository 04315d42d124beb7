"""A second exposure, in place of the blind estimate."""

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy, photo, to_bytes

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = photo(128)
RAMP = np.broadcast_to(np.linspace(0.01, 0.12, 128), CLEAN.shape)


def test_a_fixed_speckle_stays_and_the_noise_on_it_goes():
    speckled = noisy(CLEAN, 0.06, seed=9)
    first, second = (noisy(speckled, 0.02, seed) for seed in (0, 1))
    found = tl1cli.solve(first, noise_from=second)
    assert found.sigma == pytest.approx(0.02, rel=0.05)
    assert decibels(found.image, speckled) > decibels(first, speckled)
    assert decibels(tl1cli.denoise(first), speckled) < decibels(first, speckled) - 5


@pytest.mark.parametrize(
    ("gain", "shift", "sigma"), [(1, 0, 0.05), (1.8, 0.3, 0.05), (1e-4, 0, 0.01), (-1, 1, 0.1)]
)
def test_the_second_exposure_may_have_another_gain_and_level(gain, shift, sigma):
    second = gain * noisy(CLEAN, sigma, seed=1) + shift
    found = tl1cli.solve(noisy(CLEAN, 0.05), noise_from=second)
    assert found.sigma == pytest.approx(0.05, rel=0.06)
    assert found.noise_model == "one level; white spectrum; from a second exposure"


def test_the_exposures_are_not_averaged():
    first = noisy(CLEAN, 0.05)
    results = [tl1cli.denoise(first, noise_from=noisy(CLEAN, 0.05, seed)) for seed in (1, 2)]
    assert np.std(results[0] - results[1]) < 0.002


def test_a_saturated_second_exposure_and_its_hot_pixels_do_not_count(rng):
    second = 1.5 * noisy(CLEAN, 0.04, seed=1)
    second[rng.random(second.shape) < 0.002] = 0.99
    found = tl1cli.solve(to_bytes(noisy(0.1 + CLEAN * 0.8, 0.032)), noise_from=to_bytes(second))
    assert found.sigma == pytest.approx(0.032, rel=0.1)


@pytest.mark.parametrize("peak", [1, 200])
def test_it_shows_growth_with_brightness(rng, peak):
    first, second = np.float32(rng.poisson(peak * CLEAN, (2, *CLEAN.shape)))
    found = tl1cli.solve(first, noise_from=second, noise_map=True)
    assert found.noise == "poisson"
    for area in CLEAN < 0.3, CLEAN > 0.7:
        variance = np.mean(found.noise_map[area] ** 2)
        assert variance == pytest.approx(peak * CLEAN[area].mean(), rel=0.15)


def test_it_shows_change_with_place():
    first, second = (noisy(CLEAN, RAMP, seed) for seed in (0, 1))
    found = tl1cli.solve(first, noise_from=second, noise_map=True)
    assert "place" in found.noise_model
    assert np.median(np.abs(found.noise_map / RAMP - 1)) < 0.06


def test_it_shows_the_spectrum(rng):
    draws = ndimage.uniform_filter1d(rng.normal(0, 0.06, (2, *CLEAN.shape)), 2, axis=2)
    words = tl1cli.solve(CLEAN + draws[0], noise_from=CLEAN + draws[1]).noise_model.split()
    along_x, along_y = (float(words[i - 1]) for i, word in enumerate(words) if word == "along")
    assert (along_x, along_y) == pytest.approx((0.5, 0), abs=0.04)


GRASS = data.grass()[:128, :128] / 255


@pytest.mark.parametrize(
    ("scene", "later"),
    [
        (CLEAN, ndimage.shift(CLEAN, 0.7, mode="reflect")),
        (CLEAN, np.roll(CLEAN, 30, axis=0)),
        (CLEAN, CLEAN.T),
        (CLEAN, np.block([[CLEAN[:64]], [CLEAN[64:, ::-1]]])),
        (GRASS, np.roll(GRASS, 5, axis=1)),
        (GRASS, data.grass()[200:328, :128] / 255),
    ],
    ids=["a little", "far", "another", "in part", "texture", "another texture"],
)
def test_a_scene_that_moved_gets_a_warning_and_the_blind_result(scene, later):
    first = noisy(scene, 0.04)
    with pytest.warns(tl1cli.ConvergenceWarning, match="has moved or shows another scene"):
        result = tl1cli.denoise(first, noise_from=noisy(later, 0.04, seed=1))
    np.testing.assert_array_equal(result, tl1cli.denoise(first))


FIRST = noisy(CLEAN, 0.05)


def test_a_copy_gets_a_warning_and_a_blind_estimate():
    with pytest.warns(UserWarning, match="is a copy"):
        found = tl1cli.denoise(FIRST, noise_from=2 * FIRST)
    np.testing.assert_array_equal(found, tl1cli.denoise(FIRST))


def test_a_channel_of_labels_does_not_stop_the_others():
    labels = np.float64(CLEAN > 0.5)
    second = noisy(CLEAN, 0.05, seed=1)
    with pytest.warns(UserWarning, match="in one channel or all"):
        found = tl1cli.denoise(
            np.stack([FIRST, labels]), channel_axis=0, noise_from=np.stack([second, labels])
        )
    np.testing.assert_allclose(found[0], tl1cli.denoise(FIRST, noise_from=second), atol=1e-3)
    np.testing.assert_array_equal(found[1], labels)


def test_real_ultrasound_keeps_its_speckle(test_data):
    first, second, mean = (
        iio.imread(test_data / "fields/ultrasound" / folder / "scan-lines.tif", plugin="pillow")
        for folder in ("noisy", "second", "clean")
    )
    result = tl1cli.denoise(first, method="auto", noise_from=second)
    assert np.sqrt(np.mean((np.float64(result) - mean) ** 2)) <= 8.3
