import numpy as np

import tl1cli
from benchmarks import drawings
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy, photo


def loss_against_a_grid(clean):
    image = noisy(clean, 0.1).astype(np.float32)
    best = max(
        decibels(tl1cli.denoise(image, a=a, mu=(a + 1) / (a * weight)), clean)
        for a in (0.4, 1, 10)
        for weight in (0.05, 0.07, 0.1, 0.14, 0.2)
    )
    return best - decibels(tl1cli.denoise(image), clean)


def test_choice_for_a_photograph_is_close_to_the_best_of_a_grid():
    assert loss_against_a_grid(photo()) < 0.3


def test_choice_for_label_maps_is_close_to_the_best_of_a_grid():
    """Few pixels decide a drawing's error, so the estimate of it scatters from map to map."""
    losses = [loss_against_a_grid(drawings.label_map(seed)) for seed in range(3, 8)]
    assert np.mean(losses) < 0.3
    assert max(losses) < 0.6
