import numpy as np

from tests.helpers.pages import printed_page
from tl1cli.pixels.lighting import Lighting
from tl1cli.pixels.stored import Pixels
from tl1cli.pixels.units import Zero

TEXT = printed_page()[:200, :, :1]


def test_a_background_that_varies_faster_than_light_does_is_no_paper():
    ripples = 1 + 0.15 * np.sin(np.arange(TEXT.shape[1]) / 10)[:, None]
    assert Lighting.of(Pixels(TEXT), Zero()) is not None
    assert Lighting.of(Pixels(TEXT * ripples), Zero()) is None
