"""Deblurring around clipped highlights."""

import numpy as np
import pytest
from scipy import ndimage

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy, photo, to_bytes

Y, X = np.indices((64, 64))


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
@pytest.mark.parametrize("lamp", [8000, 30000])
def test_a_clipped_lamp_leaves_its_sky_alone(rng, method, lamp):
    scene = np.where((Y == 32) & (X == 32), lamp, 80.0)
    image = rng.normal(ndimage.gaussian_filter(scene, 2), 1.3).clip(0, 255).round().astype("u1")
    result = tl1cli.deblur(image, "gaussian:2", method=method, effort="fast")
    assert result[32, 32] == 255
    assert np.abs(result[np.hypot(Y - 32, X - 32) > 7] - 80.0).max() < 8


def test_clipped_pixels_are_bounds():
    bright = 2 * photo(96)
    image = to_bytes(noisy(ndimage.gaussian_filter(bright, 1.5), 0.005))
    result, truth = tl1cli.deblur(image, "gaussian:1.5") / 255, bright.clip(0, 1)
    assert decibels(result, truth) > decibels(image / 255, truth) + 2


def test_a_lamp_that_clips_at_any_level_leaves_its_sky_alone(rng):
    scene = ndimage.gaussian_filter(np.where((Y == 32) & (X == 32), 2e6, 20000.0), 2)
    result = tl1cli.deblur(rng.normal(scene, 300).clip(0, 60000).astype("u2"), "gaussian:2")
    assert np.abs(result[np.hypot(Y - 32, X - 32) > 7] - 20000.0).max() < 2000
