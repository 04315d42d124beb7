"""Which channels are denoised together as the colours of one picture."""

import numpy as np
import pytest

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, noisy, photo, to_bytes
from tl1cli.pixels.channels import are_one_picture
from tl1cli.pixels.stored import Pixels

CLEAN = 0.1 + 0.8 * photo(160)
PICTURE = noisy(CLEAN, 0.06)


def test_other_channel_sets_get_a_noise_level_each():
    bands = [noisy(photo(64), sigma, seed) for seed, sigma in enumerate([0.02, 0.05, 0.1, 0.2])]
    together = tl1cli.denoise(np.stack(bands), channel_axis=0)
    np.testing.assert_array_equal(together, [tl1cli.denoise(band) for band in bands])


@pytest.mark.parametrize("sigma", [None, 0.05])
def test_grey_stored_as_rgb_stays_grey_and_is_denoised_as_well(sigma):
    grey = to_bytes(noisy(photo(96), 0.05))
    result = tl1cli.denoise(np.dstack([grey] * 3), sigma=sigma, channel_axis=-1).astype(int)
    assert np.abs(result - tl1cli.denoise(grey, sigma=sigma)[..., None]).mean() < 0.5
    assert np.ptp(result, axis=2).max() == 0


def test_green_alone_is_denoised_as_grey():
    green = to_bytes(PICTURE)
    found = tl1cli.solve(np.dstack([0 * green, green, 0 * green]), channel_axis=-1)
    np.testing.assert_array_equal(found.image[..., 1], tl1cli.denoise(green))
    assert not found.image[..., ::2].any()
    assert found.sigma == pytest.approx(0.06, rel=0.1)
    with_mu = tl1cli.solve(np.dstack([0 * green, green, 0 * green]), channel_axis=-1, mu=30)
    assert with_mu.sigma == pytest.approx(0.06, rel=0.1)


def test_a_merge_goes_channel_by_channel_and_a_photograph_does_not():
    def lead(clean):
        image = noisy(clean, 0.03)
        found, apart = (tl1cli.denoise(image, channel_axis=-1, rgb=rgb) for rgb in (None, False))
        return decibels(found, clean) - decibels(apart, clean)

    assert lead(np.dstack([CLEAN, CLEAN.T, CLEAN[::-1]])) == 0
    assert lead(colour_photo()) > 1


def test_without_edges_only_unequal_noise_separates_the_channels(rng):
    noise = rng.normal(0, 0.03, (1, 128, 128, 3))
    assert are_one_picture([Pixels(0.5 + noise)])
    assert not are_one_picture([Pixels(0.5 + noise * [1, 1, 0.2])])


def test_shared_noise_marks_a_photograph_whose_edges_are_all_colour(rng):
    colourful = np.dstack([CLEAN, CLEAN.T, CLEAN[::-1]])[None]
    shared_noise = rng.normal(0, 0.03, (1, *CLEAN.shape, 1))
    assert are_one_picture([Pixels(colourful + shared_noise)])
