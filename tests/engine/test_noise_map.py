import numpy as np

import tl1cli
from tests.helpers.pictures import picture


def test_hidden_pixels_have_no_level_and_a_clean_image_has_zero():
    mask = np.arange(64) > np.zeros((64, 1)) + 9
    levels = tl1cli.solve(picture(shape=(64, 64)), mask=mask, noise_map=True).noise_map
    np.testing.assert_array_equal(np.isnan(levels), ~mask)
    assert not tl1cli.solve(picture(sigma=0), noise_map=True).noise_map.any()
