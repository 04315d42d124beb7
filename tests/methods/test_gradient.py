"""Gradient methods on volumes: the model that is minimised, and the blurred start."""

import numpy as np
import pytest

import tl1cli
from benchmarks.drawings import label_map
from benchmarks.phantoms import three_phases
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy
from tests.helpers.volumes import MODEL, SMOOTH, solve_volume


def test_it_is_sooner_and_no_worse_than_the_same_model_from_the_noisy_start(backend):
    clean = three_phases((10, 48, 48), grain=2).repeat(4, 0)
    stack = np.float32(noisy(clean, 0.1))
    warm = tl1cli.solve(stack, volume=True, backend=backend)
    model = {"a": warm.a, "mu": warm.mu, "spacing": (1, warm.coupling, warm.coupling)}
    cold = tl1cli.solve(stack, volume=True, backend=backend, **model)
    assert warm.outer_iterations < 0.6 * cold.outer_iterations
    assert decibels(warm.image, clean) > decibels(cold.image, clean) - 0.05


@pytest.mark.parametrize(("spacing", "weight"), [(None, 1), ((4, 1, 1), 0.25), ((1, 3, 3), 3)])
def test_a_given_model_is_minimised_with_the_weight_of_the_spacing(spacing, weight):
    """Two flat pages: each moves towards the other by weight / mu, as on a line of two points."""
    stack = np.stack([np.zeros((9, 9)), np.ones((9, 9))])
    result = solve_volume(stack, method="tv", mu=20, spacing=spacing, tol_outer=1e-5)
    assert result.coupling == weight
    np.testing.assert_allclose(result.image, abs(stack - weight / 20), atol=1e-4)


def test_a_moving_drawing_gains_by_a_weak_coupling():
    scene = label_map(4)
    clean = np.stack([scene[10:106, shift : shift + 96] for shift in range(0, 18, 3)])
    stack = np.float32(noisy(clean, 0.1))
    linked = tl1cli.solve(stack, volume=True)
    alone = np.stack([tl1cli.denoise(page) for page in stack])
    assert 0 < linked.coupling < 0.7
    assert decibels(linked.image, clean) > decibels(alone, clean) + 0.3


def test_no_axis_is_favoured():
    stack = noisy(SMOOTH[:, :14, :17], 0.1)
    turned = solve_volume(stack.transpose(2, 0, 1), **MODEL, tol_outer=1e-4).image
    straight = solve_volume(stack, **MODEL, tol_outer=1e-4).image
    np.testing.assert_allclose(turned.transpose(1, 2, 0), straight, atol=1e-3)
