"""A volume whose result stays noisy is solved from a blurred start, in fewer steps."""

import numpy as np

import tl1cli
from benchmarks.phantoms import three_phases
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy


def test_it_is_sooner_and_no_worse_than_the_same_model_from_the_noisy_start(backend):
    clean = three_phases((10, 48, 48), grain=2).repeat(4, 0)
    stack = np.float32(noisy(clean, 0.1))
    warm = tl1cli.solve(stack, volume=True, backend=backend)
    model = {"a": warm.a, "mu": warm.mu, "spacing": (1, warm.coupling, warm.coupling)}
    cold = tl1cli.solve(stack, volume=True, backend=backend, **model)
    assert warm.outer_iterations < 0.6 * cold.outer_iterations
    assert decibels(warm.image, clean) > decibels(cold.image, clean) - 0.05
