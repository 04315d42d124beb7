"""`tl1cli.fit`: what it pools, whom it doubts, and what it refuses."""

import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import ndimage

import tl1cli
from benchmarks.experiment import fmd_scenes, gain_by_fitting
from benchmarks.fields import ct
from tests.helpers.experiments import CASES, cells
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, gaussian, noisy, photo, to_bytes

CLEAN = photo(96)
ALIKE = [noisy(CLEAN, 0.05, seed) for seed in range(4)]


@pytest.fixture(scope="module")
def params():
    return tl1cli.fit(ALIKE)


@pytest.mark.filterwarnings("error")
def test_dim_and_bright_images_of_one_camera_get_one_treatment():
    images = [cells(seed, photons) for seed, photons in enumerate((20, 20, 120, 120))]
    params = tl1cli.fit(images, method="auto")
    solutions = [tl1cli.solve(image, params=params) for image in images]
    assert len({(each.method, each.noise, each.a, each.mu) for each in solutions}) == 1
    assert solutions[0].noise == "poisson"


def test_a_stranger_is_named_and_has_no_say(params):
    with pytest.warns(tl1cli.ConvergenceWarning) as caught:
        mixed = tl1cli.fit([*ALIKE, noisy(CLEAN, 0.2), to_bytes(ALIKE[0])])
    loud, other = (str(each.message) for each in caught)
    assert loud.startswith("image 4: does not belong with the rest")
    assert "image 5" in other
    assert "full scale is 255" in other
    np.testing.assert_array_equal(*(tl1cli.denoise(ALIKE[0], params=p) for p in (mixed, params)))


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (noisy(CLEAN, 0.15), "times the noise"),
        (noisy(CLEAN, 0.02), "0.4.? times the noise"),
        (CLEAN + 0.09 * ndimage.gaussian_filter(gaussian((96, 96)), 0.8), "coarser noise"),
    ],
)
def test_other_noise_is_treated_alike_and_doubted(params, image, words):
    with pytest.warns(tl1cli.ConvergenceWarning, match=words):
        found = tl1cli.solve(image, params=params)
    usual = tl1cli.solve(ALIKE[0], params=params)
    assert (found.a, found.mu, found.sigma) == (usual.a, usual.mu, usual.sigma)
    assert (found.doubts, usual.doubts) == ("unlike-fit", None)


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (to_bytes(ALIKE[0]), {}, "full scale is 255, but the parameters are for 1"),
        (255 * ALIKE[0], {}, "its values reach"),
        (noisy(colour_photo(64), 0.05), {"channel_axis": -1}, "has 3 channels.*for 1 channel"),
        (noisy(colour_photo(64), 0.05), {}, "channel_axis"),
        (ALIKE[0], {"mu": 20}, "fitted without this --mu"),
        (ALIKE[0], {"method": "tv"}, "fitted without this --method"),
        (ALIKE[0], {"noise_from": ALIKE[1]}, "no use for a second exposure"),
    ],
)
def test_what_cannot_take_the_treatment_is_refused(params, image, options, cause):
    with pytest.raises(ValueError, match=cause):
        tl1cli.denoise(image, params=params, **options)


def test_a_strength_beside_a_fit_divides_its_mu(params):
    usual, strong = (tl1cli.solve(ALIKE[0], params=params, strength=s) for s in (1, 2))
    assert strong.mu == pytest.approx(usual.mu / 2)
    np.testing.assert_array_equal(tl1cli.denoise(ALIKE[0], params=params, strength=0), ALIKE[0])


def test_a_list_a_generator_and_a_stack_give_the_same_fit(params):
    expected = tl1cli.denoise(ALIKE[0], params=params)
    for images in (iter(ALIKE), np.stack(ALIKE)):
        np.testing.assert_array_equal(tl1cli.denoise(ALIKE[0], params=tl1cli.fit(images)), expected)


def test_images_of_any_size_and_blank_ones_can_be_pooled():
    images = [np.zeros((96, 96)), noisy(photo(200), 0.05), ALIKE[0][:, :70], ALIKE[1][:5, :5]]
    found = tl1cli.solve(ALIKE[2], params=tl1cli.fit(images))
    assert found.sigma == pytest.approx(0.05, rel=0.1)


def test_a_second_exposure_serves_the_fit_alone():
    texture = CLEAN + 0.05 * gaussian((96, 96), 7)  # it looks like noise, and is none
    first, second = (noisy(texture, 0.02, seed) for seed in (1, 2))
    found = tl1cli.solve(first, params=tl1cli.fit([first], noise_from=[second]))
    assert found.sigma == pytest.approx(0.02, rel=0.1)
    assert found.doubts is None


def test_a_sigma_map_is_needed_again():
    levels = np.broadcast_to(np.linspace(0.01, 0.1, 96), (96, 96))
    image = noisy(CLEAN, levels)
    params = tl1cli.fit(image, sigma_map=levels)
    result = tl1cli.denoise(image, params=params, sigma_map=levels)
    assert decibels(result, CLEAN) > decibels(tl1cli.denoise(image, sigma_map=levels), CLEAN) - 0.2
    with pytest.raises(ValueError, match="need it again"):
        tl1cli.denoise(image, params=params)


@pytest.mark.parametrize("name", CASES)
def test_a_fit_on_one_image_does_about_what_its_own_plan_does(name):
    image, options = CASES[name]
    layout = {"channel_axis": options.get("channel_axis")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tl1cli.ConvergenceWarning)
        own = tl1cli.denoise(image, **options)
        found = tl1cli.solve(image, params=tl1cli.fit(image, **options), **layout)
    removed = np.linalg.norm(1.0 * own - image)
    assert np.linalg.norm(1.0 * found.image - own) <= 0.2 * removed
    assert found.doubts is None


@pytest.mark.parametrize("images", [[], "a.png", 3, [np.zeros(5)], np.zeros((0, 4))])
def test_what_holds_no_image_is_refused(images):
    with pytest.raises(ValueError, match=r"no images|expected"):
        tl1cli.fit(images)


def test_memory_does_not_grow_with_the_number_of_images():
    def peak(count):
        tracemalloc.start()
        tl1cli.fit(noisy(CLEAN[:48, :48], 0.05, seed) for seed in range(count))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    few = peak(100)
    assert peak(3000) < 1.05 * few


@pytest.mark.parametrize("method", ["tl1", "auto"])
def test_real_frames_score_as_well_together_as_file_by_file(test_data, method):
    scenes = fmd_scenes()
    for cases in (scenes["Confocal_FISH"], scenes["WideField_BPAE_G"], list(ct())):
        assert gain_by_fitting(cases, method) > -0.1
