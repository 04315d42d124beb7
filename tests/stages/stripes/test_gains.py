"""Whether stripes add or multiply."""

import math

import numpy as np
import pytest
from scipy import ndimage

from tests.helpers.measures import rms
from tests.helpers.stripes import destriped, scene
from tl1cli.noise.stripe_simulation import simulate_stripes

SHAPE = (256, 256)


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("glow", [0, 600])
@pytest.mark.parametrize(("direction", "length"), [("horizontal", math.inf), ("vertical", 80)])
def test_offsets_on_a_bright_sky_leave_the_stars_their_light(direction, length, glow, seed):
    stars = np.zeros(SHAPE)
    stars[16::32, 16::32] = 2e5
    stars = ndimage.gaussian_filter(stars, 1.5)
    sky = 1000 + glow * np.indices(SHAPE).mean(0) / 256
    clean = sky + stars + np.random.default_rng(seed).normal(0, 10, SHAPE)
    offsets = simulate_stripes(SHAPE, 20, direction=direction, length=length, seed=seed + 10)
    result, _ = destriped(clean + offsets)
    is_core = stars > 5000
    assert rms((result - clean)[is_core]) < 0.7 * rms(offsets[is_core])


def test_curtains_that_multiply_are_divided_out():
    clean = 0.02 + scene() ** 2
    image = clean * (1 + simulate_stripes(SHAPE, 0.1, length=150, seed=1))
    result, found = destriped(image)
    assert found.families[0].layers[-1].zero == 0
    assert rms(result - clean) < 0.5 * rms(image - clean)
