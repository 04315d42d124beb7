"""`volume=True`: what is solved, and how the pages get linked."""

import numpy as np
import pytest
from skimage import data

import tl1cli
from benchmarks.drawings import lettering
from benchmarks.phantoms import panned, three_phases
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, noisy, photo, to_bytes
from tests.helpers.volumes import MODEL, SMOOTH, solve_volume

STILL = np.stack([photo(56)] * 5)


def page_by_page(stack, **options):
    return np.stack([tl1cli.denoise(page, **options) for page in stack])


@pytest.mark.parametrize(("spacing", "weight"), [(None, 1), ((4, 1, 1), 0.25), ((1, 3, 3), 3)])
def test_a_given_model_is_minimised_with_the_weight_of_the_spacing(spacing, weight):
    """Two flat pages: each moves towards the other by weight / mu, as on a line of two points."""
    stack = np.stack([np.zeros((9, 9)), np.ones((9, 9))])
    result = solve_volume(stack, method="tv", mu=20, spacing=spacing, tol_outer=1e-5)
    assert result.coupling == weight
    np.testing.assert_allclose(result.image, abs(stack - weight / 20), atol=1e-4)


def test_no_axis_is_favoured():
    stack = noisy(SMOOTH[:, :14, :17], 0.1)
    turned = solve_volume(stack.transpose(2, 0, 1), **MODEL, tol_outer=1e-4).image
    straight = solve_volume(stack, **MODEL, tol_outer=1e-4).image
    np.testing.assert_allclose(turned.transpose(1, 2, 0), straight, atol=1e-3)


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


def test_photon_noise_is_recognised_and_means_stay():
    clean = 40 * SMOOTH**2
    counts = np.random.default_rng(0).poisson(clean).astype(np.float32)
    result = solve_volume(counts)
    assert result.noise == "poisson"
    assert result.image.mean() == pytest.approx(clean.mean(), rel=0.01)
    assert np.std(result.image - clean) < 0.35 * np.std(counts - clean)


def test_hidden_voxels_are_kept_and_sway_nothing():
    stack = noisy(SMOOTH, 0.1)
    mask = np.ones(stack.shape, bool)
    mask[5:9, 10:20] = False
    wild, gaps = np.where(mask, stack, 1e4), np.where(mask, stack, np.nan)
    results = [
        solve_volume(wild, mask=mask, method="tv").image,
        solve_volume(np.ma.array(wild, mask=~mask), method="tv").image.data,
        solve_volume(gaps, method="tv").image,
    ]
    for result, given in zip(results, (wild, wild, gaps), strict=True):
        np.testing.assert_array_equal(result[~mask], given[~mask])
        np.testing.assert_allclose(result[mask], results[0][mask], atol=1e-5)
    assert decibels(results[0][mask], SMOOTH[mask]) > 28


def test_colour_keeps_its_layout_and_type():
    clean = np.stack([colour_photo(40)] * 4)
    stack = to_bytes(noisy(clean, 0.05))
    last = solve_volume(stack, channel_axis=-1, **MODEL).image
    first = solve_volume(np.moveaxis(stack, -1, 0), channel_axis=0, **MODEL).image
    assert last.dtype == np.uint8
    np.testing.assert_array_equal(np.moveaxis(first, 0, -1), last)
    blind = solve_volume(stack, channel_axis=-1).image
    assert decibels(blind / 255, clean) > decibels(stack / 255, clean) + 8


def test_impulses_are_filled_and_counted():
    stack = noisy(SMOOTH, 0.02)
    stack[3, 10, 10] = stack[8, 30, 5] = 3
    result = solve_volume(stack, despeckle=True, method="tv")
    assert result.impulses == 2
    assert result.image.max() < 1


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 20, 20), (2, 3, 1), (30, 2, 2), (2, 9, 9)])
@pytest.mark.parametrize("method", ["tl1", "tl1-patch", "auto"])
def test_any_size_will_do(shape, method):
    stack = noisy(np.zeros(shape), 0.1)
    result = solve_volume(stack, sigma=0.1, method=method).image
    assert result.shape == shape
    assert result.std() <= stack.std()


@pytest.mark.parametrize("stack", [three_phases((9, 40, 40)), np.full((3, 20, 20), np.nan)])
def test_a_volume_without_noise_is_left_alone(stack):
    result = solve_volume(stack)
    assert result.unchanged
    np.testing.assert_array_equal(result.image, stack)


def test_the_history_covers_the_whole_volume():
    result = solve_volume(noisy(SMOOTH, 0.1), **MODEL, history=True)
    assert [step.iteration for step in result.history] == [*range(1, result.outer_iterations + 1)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "log-tv"}, "log-tv has no 3-D form"),
        ({"method": "l1-l2"}, "l1-l2 has no 3-D form"),
        ({"paper": True}, "paper has no 3-D form"),
        ({"channel_axis": -1}, "4-D one with channel_axis"),
        ({"mask": np.ones((40, 40), bool)}, "the mask's shape"),
        ({"sigma": 25}, "grey levels"),
        ({"volume": False, "spacing": (2, 1, 1)}, "volume=True"),
    ],
)
def test_refusals_say_why(options, message):
    with pytest.raises(ValueError, match=message):
        tl1cli.denoise(SMOOTH, **{"volume": True, **options})
