import math

import numpy as np
import pytest

from tl1cli.noise.stripe_simulation import simulate_stripes
from tl1cli.noise.stripe_statistics import stripe_amplitude


def test_the_amplitude_is_that_of_the_stripes_and_not_of_the_noise():
    noise = np.random.default_rng(0).normal(0, 0.05, (64, 1000))
    image = noise + simulate_stripes(noise.shape, 0.05, seed=1)
    assert stripe_amplitude(image, math.inf) == pytest.approx(0.05, rel=0.15)


def test_stripes_in_a_part_of_a_flat_image_have_an_amplitude():
    image = np.zeros((16, 300))
    image[:, :100] = simulate_stripes((16, 100), 0.05, seed=1)
    assert stripe_amplitude(image, math.inf) > 0.02
