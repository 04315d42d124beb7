"""`tl1cli.denoise` with `volume=True`: layouts, hidden voxels and refusals."""

import numpy as np
import pytest

import tl1cli
from benchmarks.phantoms import three_phases
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, noisy, to_bytes
from tests.helpers.volumes import MODEL, SMOOTH, solve_volume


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
