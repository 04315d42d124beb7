import numpy as np
import pytest
from scipy import ndimage

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy, photo


@pytest.mark.parametrize(("gain", "offset"), [(4000, 0), (1e-12, 0), (300, -1000), (1, 1e7)])
@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
def test_scale_and_offset_do_not_matter(gain, offset, method):
    image = noisy(photo(96), 0.05)
    moved = (tl1cli.denoise(gain * image + offset, method=method) - offset) / gain
    assert np.abs(moved - tl1cli.denoise(image, method=method)).mean() < 1e-5


def test_twelve_bits_in_sixteen():
    image = np.rint(4095 * noisy(photo(96), 0.05).clip(0, 1)).astype(np.uint16)
    dim, bright = tl1cli.denoise(image), tl1cli.denoise(16 * image)
    assert np.abs(bright / 16 - dim).max() <= 1


@pytest.mark.parametrize(("gain", "offset"), [(65535, 0), (1e-20, 0), (1e20, 0), (1, 5)])
def test_correlated_noise_is_removed_alike_on_any_scale(gain, offset, rng):
    image = photo(128) + ndimage.gaussian_filter(rng.normal(0, 0.06, (128, 128)), 0.8)
    options = {"method": "tl1-patch", "noise": "camera"}
    moved = (tl1cli.denoise(gain * image + offset, **options) - offset) / gain
    assert decibels(moved, tl1cli.denoise(image, **options) + 1e-9) > 60
