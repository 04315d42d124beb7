"""Noise that an enlargement by repeated pixels hides."""

import numpy as np
import pytest
from PIL import Image

import tl1cli
from tests.helpers.pictures import noisy, photo, to_bytes


@pytest.mark.parametrize(("down", "across"), [(2, 2), (3, 3), (2, 1), (1.5, 2.5), (5, 5)])
def test_an_enlarged_picture_gives_the_enlarged_result(down, across):
    def enlarged(image):
        size = round(across * image.shape[1]), round(down * len(image))
        return np.asarray(Image.fromarray(image).resize(size, Image.Resampling.NEAREST))

    image = to_bytes(noisy(photo(128), 15 / 255))
    differs = tl1cli.denoise(enlarged(image)) != enlarged(tl1cli.denoise(image))
    assert differs.mean() < 1e-3  # float32's last bit can tip a pixel's rounding
    assert tl1cli.estimate_noise(enlarged(image)) == pytest.approx(15 / 255, rel=0.08)


def test_a_mosaic_of_large_random_squares_is_a_drawing(rng):
    image = rng.integers(0, 256, (32, 32), np.uint8).repeat(8, 0).repeat(8, 1)
    np.testing.assert_array_equal(tl1cli.denoise(image), image)


def test_an_enlarged_image_is_told_behind_a_round_mask():
    image = noisy(photo(128), 0.05).repeat(2, 0).repeat(2, 1)
    mask = np.hypot(*(np.indices(image.shape) - 128)) < 110
    assert tl1cli.estimate_noise(image, mask=mask) == pytest.approx(0.05, rel=0.15)


def test_a_heat_map_is_not_taken_for_an_enlarged_photograph(rng):
    image = rng.integers(0, 256, (32, 32), np.uint8).repeat(6, 0).repeat(6, 1)
    np.testing.assert_array_equal(tl1cli.denoise(image), image)
