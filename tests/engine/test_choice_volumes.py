"""Whether the pages of a stack are linked, and how strongly."""

import numpy as np
import pytest
from skimage import data

import tl1cli
from benchmarks.drawings import lettering
from benchmarks.phantoms import panned
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy, photo
from tests.helpers.volumes import SMOOTH, solve_volume

STILL = np.stack([photo(56)] * 5)


def page_by_page(stack, **options):
    return np.stack([tl1cli.denoise(page, **options) for page in stack])


@pytest.mark.parametrize("method", ["tl1", "tv", "tl1-patch", "auto"])
def test_a_volume_beats_its_pages(method):
    stack = noisy(SMOOTH, 0.1)
    result = solve_volume(stack, method=method)
    assert result.sigma == pytest.approx(0.1, rel=0.06)
    assert result.sigma == pytest.approx(tl1cli.estimate_noise(stack, volume=True))
    alone = page_by_page(stack[4:6], method=method)
    assert decibels(result.image[4:6], SMOOTH[4:6]) > decibels(alone, SMOOTH[4:6]) + 0.7


def test_a_still_scene_is_coupled_strongly_and_keeps_a_faint_flash():
    clean = STILL.copy()
    clean[2] += 0.04
    result = solve_volume(noisy(clean, 0.1))
    assert result.coupling > 2
    np.testing.assert_allclose(result.image.mean((1, 2)), clean.mean((1, 2)), atol=0.01)
    assert decibels(result.image, clean) > decibels(page_by_page(noisy(clean, 0.1)), clean) + 2.5


def test_thick_slices_bound_the_coupling():
    assert 0 < solve_volume(noisy(STILL, 0.1), spacing=(16, 1, 1)).coupling <= 0.5


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
def test_unrelated_pages_go_one_by_one_whatever_the_spacing_says(method):
    pictures = (data.camera(), data.grass(), data.coins(), data.brick())
    stack = noisy(np.stack([each[100:164, 200:264] for each in pictures]) / 255, 0.05)
    result = solve_volume(stack, method=method, spacing=(1, 1, 1))
    assert result.coupling == 0
    np.testing.assert_array_equal(result.image, page_by_page(stack, method=method))


def test_pages_of_text_are_not_linked_for_having_their_lines_in_common():
    stack = noisy(np.stack([lettering(seed, size=160) for seed in range(6)]), 0.1)
    assert solve_volume(stack, method="tl1-patch").coupling == 0


@pytest.mark.parametrize(("method", "gain"), [("tl1", -0.1), ("tl1-patch", 0.3)])
def test_a_moving_picture_is_not_smeared(method, gain):
    clean = panned(photo(80), 5)
    stack = noisy(clean, 0.1)
    alone = decibels(page_by_page(stack, method=method), clean)
    assert decibels(solve_volume(stack, method=method).image, clean) >= alone + gain


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
@pytest.mark.parametrize("share", [0.6, 1])
def test_noise_that_pages_share_is_still_removed(share, method):
    fixed, fresh = noisy(0 * STILL[0], 0.1, seed=1), noisy(0 * STILL, 0.1)
    stack = STILL + np.sqrt(share) * fixed + np.sqrt(1 - share) * fresh
    alone = decibels(page_by_page(stack, method=method), STILL)
    assert decibels(solve_volume(stack, method=method).image, STILL) > alone - 0.15


def test_pages_of_unlike_noise_go_one_by_one():
    levels = np.array([0.02, 0.1, 0.02, 0.1, 0.02])[:, None, None]
    assert solve_volume(STILL + levels * noisy(0 * STILL, 1)).coupling == 0
