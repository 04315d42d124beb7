import math

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from skimage import metrics as peer
from skimage.color import rgb2ycbcr
from skimage.metrics import peak_signal_noise_ratio

import tl1cli
from tests.helpers.pictures import colour_photo, noisy, photo, to_bytes
from tl1cli.metrics import psnr, ssim

WANG = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}


@pytest.mark.parametrize(
    ("clean", "axis"), [(photo(300)[:, :139], None), (photo(11), None), (colour_photo(), -1)]
)
@pytest.mark.parametrize(("store", "full"), [(np.asarray, 1), (to_bytes, 255)])
def test_agree_with_scikit_image(clean, axis, store, full):
    image, clean = store(noisy(clean, 0.1)), store(clean)
    assert tl1cli.psnr(image, clean) == pytest.approx(
        peer.peak_signal_noise_ratio(clean, image, data_range=full), abs=1e-8
    )
    assert tl1cli.ssim(image, clean, channel_axis=axis) == pytest.approx(
        peer.structural_similarity(clean, image, data_range=full, channel_axis=axis, **WANG),
        abs=1e-8,
    )


def test_flat8_window_by_window():
    clean = photo(40)
    image = noisy(clean, 0.1)
    x, y = (sliding_window_view(each, (8, 8)).reshape(-1, 64) for each in (image, clean))
    mean_x, mean_y, c = x.mean(1), y.mean(1), 0.05**2
    covariance = (x * y).mean(1) - mean_x * mean_y
    scores = (2 * mean_x * mean_y + c) * (2 * covariance + c)
    scores /= (mean_x**2 + mean_y**2 + c) * (x.var(1) + y.var(1) + c)
    assert tl1cli.ssim(image, clean, window="flat8") == pytest.approx(scores.mean())


def test_luma_weighs_the_channels():
    green = np.zeros((16, 16, 3)) + np.array([0, 0.1, 0])
    assert tl1cli.psnr(green, 0 * green, luma=True) == pytest.approx(-20 * math.log10(0.0587))


def test_identical_images_across_bit_depths():
    image = to_bytes(photo())
    deep = image.astype(np.uint16) * 257
    assert (tl1cli.psnr(image, deep), tl1cli.ssim(image, deep)) == (math.inf, 1)
    assert tl1cli.psnr(image, image.astype(np.uint16) * 16, data_range=(None, 4080)) == math.inf


def test_shared_nan_pixels_are_left_out():
    clean = photo(64)
    image = noisy(clean, 0.1)
    expected = [score(image[20:], clean[20:]) for score in (tl1cli.psnr, tl1cli.ssim)]
    image[:20] = clean[:20] = np.nan
    assert [tl1cli.psnr(image, clean), tl1cli.ssim(image, clean)] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("image", "reference", "cause"),
    [
        (np.zeros((20, 30)), np.zeros((30, 20)), "30x20 .* 20x30"),
        (np.zeros((10, 30)), np.zeros((10, 30)), "smaller than the 11x11"),
        (np.full((20, 20), np.nan), np.zeros((20, 20)), "NaN in different places"),
    ],
)
def test_what_cannot_be_compared_is_named(image, reference, cause):
    with pytest.raises(ValueError, match=cause):
        tl1cli.ssim(image, reference)


@pytest.mark.parametrize("channel_axis", [None, -1])
def test_a_volume_pools_its_pages(channel_axis):
    shape = (2, 5, 14, 16) + ((3,) if channel_axis else ())
    image, reference = np.random.default_rng(0).random(shape)
    expected = pytest.approx(peak_signal_noise_ratio(image, reference, data_range=1))
    assert psnr(image, reference) == expected
    assert psnr(image, reference, channel_axis=channel_axis, volume=True) == expected
    pages = [ssim(*pair, channel_axis=channel_axis) for pair in zip(image, reference, strict=True)]
    whole = ssim(image, reference, channel_axis=channel_axis, volume=True)
    assert whole == pytest.approx(np.mean(pages))


def test_ssim_asks_what_a_third_axis_is():
    with pytest.raises(ValueError, match=r"channel_axis.*volume=True"):
        ssim(*np.zeros((2, 12, 12, 12)))


def test_published_tables_are_higher_by_the_stated_amount():
    images = np.random.default_rng(0).random((2, 16, 16, 3))
    published = peak_signal_noise_ratio(*rgb2ycbcr(images)[..., 0], data_range=255)
    assert published - psnr(*images, luma=True) == pytest.approx(1.32, abs=0.005)
