import numpy as np
import pytest

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, noisy, photo, to_bytes

METHODS = ["tl1", "tv", "l1-l2", "mcp", "log-tv", "tl1-patch", "auto"]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_works_with_nothing_given(method):
    clean = photo(96)
    assert decibels(tl1cli.denoise(noisy(clean, 0.1), method=method), clean) > 26


@pytest.mark.parametrize("dtype", ["u1", "u2", ">u2", "i2", "u4", "i8", "f2", "f4", "f8"])
def test_keeps_shape_and_type_and_leaves_the_input_alone(dtype):
    clean = 20 + 80 * photo(64)[:, :50]
    image = np.rint(noisy(clean, 4)).astype(dtype)
    image.flags.writeable = False
    result = tl1cli.denoise(image)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    assert decibels(result, clean) > decibels(image, clean) + 2


@pytest.mark.parametrize("method", ["tl1", "tl1-patch", "auto"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 2), (9, 9)])
def test_tiny_images(shape, method):
    image = noisy(np.full(shape, 0.5), 0.1)
    result = tl1cli.denoise(image, sigma=0.1, method=method)
    assert result.mean() == pytest.approx(image.mean(), abs=0.03)
    assert result.std() <= 0.9 * image.std()


def test_too_small_to_measure_comes_back_unchanged_and_says_so():
    image = noisy(np.zeros((1, 40)), 0.1)
    with pytest.warns(tl1cli.ConvergenceWarning, match="give --sigma"):
        np.testing.assert_array_equal(tl1cli.denoise(image), image)


def test_channel_axis_may_be_anywhere():
    image = noisy(colour_photo(48), 0.1)
    first = tl1cli.denoise(np.moveaxis(image, -1, 0), channel_axis=0)
    np.testing.assert_array_equal(np.moveaxis(first, 0, -1), tl1cli.denoise(image, channel_axis=-1))


def test_luma_and_chroma_beat_channel_by_channel():
    clean = colour_photo()
    joint, apart = (
        decibels(tl1cli.denoise(noisy(clean, 0.1), channel_axis=-1, rgb=rgb), clean)
        for rgb in (None, False)
    )
    assert joint > apart + 1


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


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
def test_hidden_and_missing_pixels_stay_and_do_not_bleed(method):
    clean = photo(96)
    image, visible = noisy(clean, 0.05), np.ones(clean.shape, bool)
    visible[20:50, 30:70] = visible[70, 70] = False
    results = []
    for filler, mask in ((0, visible), (1e6, visible), (np.nan, None), (-3e38, None)):
        image[~visible] = filler
        result = tl1cli.denoise(image, mask=mask, method=method)
        np.testing.assert_array_equal(result[~visible], filler)
        results.append(result[visible])
    assert np.ptp(results, axis=0).max() == 0
    assert decibels(results[0], clean[visible]) > 30


def test_masked_arrays_keep_their_mask():
    image, hidden = noisy(photo(48), 0.05), photo(48) > 0.8
    result = tl1cli.denoise(np.ma.array(image, mask=hidden))
    np.testing.assert_array_equal(result.mask, hidden)
    np.testing.assert_array_equal(result.data, tl1cli.denoise(image, mask=~hidden))


def test_all_nan_image():
    assert np.isnan(tl1cli.denoise(np.full((20, 20), np.nan))).all()


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
def test_strength(method):
    image = noisy(photo(64), 0.05)
    results = [tl1cli.denoise(image, strength=s, method=method) for s in (0, 0.5, 1, 2)]
    np.testing.assert_array_equal(results[0], image)
    assert (np.diff([np.abs(np.diff(result)).mean() for result in results]) < 0).all()


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"a": 0}, "try --a 1"),
        ({"mu": float("nan")}, "try --mu 25"),
        ({"strength": -1}, "try --strength 1"),
        ({"max_outer": 2.5}, "whole number"),
        ({"sigma": 25}, "25/255"),
        ({"method": "bm3d"}, "one of tl1, tv"),
        ({"method": "tv", "a": 1}, "takes no --a"),
        ({"method": "tl1-patch", "eta": 1}, "leave out --eta"),
        ({"a": 1, "mu": 1e-300}, "too extreme"),
        ({"channel_axis": -1}, "3-D one with channel_axis"),
    ],
)
def test_impossible_requests_say_what_to_do(options, advice):
    with pytest.raises(ValueError, match=advice):
        tl1cli.denoise(to_bytes(photo(16)), **options)


def test_add_noise_is_numpy_noise_unclipped_for_floats_and_clipped_for_integers():
    clean = photo(64)
    np.testing.assert_allclose(tl1cli.add_noise(clean, 0.3, seed=5), noisy(clean, 0.3, 5))
    np.testing.assert_array_equal(
        tl1cli.add_noise(to_bytes(clean), 0.3, seed=5), to_bytes(noisy(clean, 0.3, 5))
    )
    twelve_bit = np.full((30, 30), 4000, np.uint16)
    assert tl1cli.add_noise(twelve_bit, 0.1, seed=0, data_range=4095).max() == 4095
