import numpy as np
import pytest

from fitting import examples
from fitting.pictures.kinds import draw_picture
from fitting.pictures.scenes import scene
from tl1cli.noise import network

pytestmark = pytest.mark.filterwarnings("error")


def test_the_weights_are_small_and_the_simulator_is_seeded():
    def draw():
        rng = np.random.default_rng(5)
        picture = draw_picture(rng, {scene: 1})
        return [examples.draw_example(rng, picture, 32) for _ in range(8)]

    np.testing.assert_equal(first := draw(), draw())
    assert any(example and example.levels.any() for example in first)
    assert network.WEIGHTS.stat().st_size < 1e6
