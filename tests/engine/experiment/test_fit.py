"""A fit on other images: whom it doubts, what it refuses, and what may still be changed."""

import numpy as np
import pytest
from scipy import ndimage

import tl1cli
from tests.helpers.colour import CAMERA, chroma, denoised_rgb, luma
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, gaussian, noisy, photo, to_bytes

CLEAN = photo(96)
ALIKE = [noisy(CLEAN, 0.05, seed) for seed in range(4)]


@pytest.fixture(scope="module")
def params():
    return tl1cli.fit(ALIKE)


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


def test_a_sigma_map_is_needed_again():
    levels = np.broadcast_to(np.linspace(0.01, 0.1, 96), (96, 96))
    image = noisy(CLEAN, levels)
    params = tl1cli.fit(image, sigma_map=levels)
    result = tl1cli.denoise(image, params=params, sigma_map=levels)
    assert decibels(result, CLEAN) > decibels(tl1cli.denoise(image, sigma_map=levels), CLEAN) - 0.2
    with pytest.raises(ValueError, match="need it again"):
        tl1cli.denoise(image, params=params)


def test_the_look_can_be_changed_after_a_fit():
    look = {"grain": 0.3, "strength": 0, "chroma_strength": 2}
    later = denoised_rgb(CAMERA, params=tl1cli.fit(CAMERA, channel_axis=-1), **look)
    at_once = denoised_rgb(CAMERA, params=tl1cli.fit(CAMERA, channel_axis=-1, **look))
    np.testing.assert_array_equal(later, at_once)
    np.testing.assert_allclose(luma(later), luma(CAMERA), atol=1e-5)
    assert chroma(later - CAMERA).std() > 0.01
