"""`tl1cli.denoise` on single pictures: types, layouts and hidden pixels."""

import numpy as np
import pytest

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, noisy, photo, picture

METHODS = ["tl1", "tv", "l1-l2", "mcp", "log-tv", "tl1-patch", "auto"]

SHAPE = (64, 64)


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


@pytest.mark.parametrize("given", [{"sigma": 0.08}, {"a": 0.7}, {"mu": 31.0}])
@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
def test_what_is_given_is_kept_and_the_record_reproduces_the_run(given, method):
    image = noisy(photo(96), 0.1)
    result = tl1cli.solve(image, method=method, **given)
    assert {name: getattr(result, name) for name in given} == pytest.approx(given)
    again = tl1cli.denoise(image, method=method, sigma=result.sigma, a=result.a, mu=result.mu)
    np.testing.assert_allclose(again, result.image, atol=1e-5)


def test_python_takes_numpy_s_name_for_the_type_and_keeps_hidden_pixels():
    image = picture(0, SHAPE)
    mask = np.indices(SHAPE)[0] > 9
    result = tl1cli.denoise(image, dtype=np.float32, mask=mask)
    assert result.dtype == np.float32
    np.testing.assert_array_equal(result[~mask], image[~mask])
    assert tl1cli.denoise(image, dtype="float32", strength=0).dtype == np.float32
    with pytest.raises(ValueError, match="must be one of float32"):
        tl1cli.denoise(image, dtype=np.uint8)


def test_colour_without_its_channel_axis_is_not_taken_for_a_stack():
    with pytest.raises(ValueError, match="channel_axis"):
        tl1cli.denoise(np.zeros((16, 16, 3)), volume=False)
