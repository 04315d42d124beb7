"""Fill, and the value of --no-data, are kept exactly and sway nothing."""

import nibabel
import numpy as np
import pytest
from scipy import ndimage

import tl1cli
from tests.helpers.pictures import DISC, SHADING, noisy, photo, to_bytes
from tests.helpers.science import save_scaled
from tl1cli.pixels.no_data import find_fills, hide
from tl1cli.pixels.stored import Pixels

Y, X = np.indices((64, 64))


@pytest.mark.parametrize("fill", [0, -1000, 4095])
@pytest.mark.parametrize("dtype", ["i2", "f4"])
@pytest.mark.parametrize("data", [DISC, X > 1], ids=["stripped", "shifted"])
def test_fill_is_kept_exactly_and_left_out(rng, fill, dtype, data):
    image = np.where(data, rng.normal(SHADING, 40), fill).astype(dtype)
    result = tl1cli.denoise(image)
    np.testing.assert_array_equal(result, tl1cli.denoise(image, mask=data))
    assert (result[~data] == fill).all()
    assert np.std((result - SHADING)[data]) < 25
    assert (
        tl1cli.denoise(image, no_data="none", sigma=40 / (65535 if dtype == "i2" else 1)) != result
    ).any()


def test_the_fill_of_a_stripped_volume_is_kept(rng):
    scan = np.where(DISC, rng.normal(SHADING, 50, (16, 64, 64)), 0)
    assert not tl1cli.denoise(scan, volume=True)[:, ~DISC].any()


def test_fill_that_covers_whole_windows_is_found(rng):
    image = np.zeros((768, 768), np.float32)
    image[128:256, 256:384] = rng.normal(0, 1, (128, 128))
    assert not tl1cli.denoise(image)[image == 0].any()


def test_noise_that_is_half_clipped_is_no_fill():
    image = to_bytes(noisy(np.where(np.arange(256) < 40, 1, photo(256)), 0.03))
    np.testing.assert_array_equal(tl1cli.denoise(image), tl1cli.denoise(image, no_data="none"))


def test_zero_counts_among_others_are_measurements(rng):
    counts = rng.poisson(0.7, (96, 96)).astype(np.float32)
    assert tl1cli.denoise(counts)[counts == 0].mean() > 0.5


def test_deblurring_does_not_ring_at_fill(rng):
    blurred = rng.normal(ndimage.gaussian_filter(SHADING, 1.5), 10)
    filled, gaps = (tl1cli.deblur(np.where(DISC, blurred, v), "gaussian:1.5") for v in (0, np.nan))
    np.testing.assert_allclose(filled, np.nan_to_num(gaps), atol=0.01)


def test_no_data_is_a_real_value(tl1, rng):
    is_gap = rng.random(X.shape) < 0.05
    save_scaled(np.where(is_gap, -24, rng.normal(SHADING, 40)), 2, -1024)
    tl1("denoise a.nii -o b.nii --no-data -24")
    result = nibabel.load("b.nii").get_fdata().T
    assert (result[is_gap] == -24).all()
    assert np.std((result - SHADING)[~is_gap]) < 25
    assert "--no-data must be" in tl1("denoise a.nii --no-data zero", status=2).err


def test_each_band_has_its_own_fill(rng):
    image = rng.normal(SHADING[..., None], 40, (64, 64, 2))
    image[:, :20, 0], image[:20, :, 1] = -9999, 0
    for no_data in (None, -9999):
        result = tl1cli.denoise(image, channel_axis=-1, no_data=no_data)
        assert (result[:, :20, 0] == -9999).all()
        assert np.std((result[..., 1] - SHADING)[20:, :20]) < 25
    assert not tl1cli.denoise(image, channel_axis=-1)[:20, :, 1].any()


def test_fill_of_two_values_on_only_some_pages_is_kept(rng):
    movie = rng.normal(SHADING, 40, (12, 64, 64)).astype(np.uint16)
    movie[2:5, :6], movie[:, 50:, 50:] = 0, 65535
    is_fill = np.isin(movie, (0, 65535))
    np.testing.assert_array_equal(tl1cli.denoise(movie, volume=True)[is_fill], movie[is_fill])


def test_dead_pixels_are_not_fill_to_despeckle(rng):
    image = np.where(DISC, rng.normal(SHADING, 20), 0)
    image[32, 32] = 0
    result = tl1cli.denoise(image, despeckle=True)
    assert result[32, 32] == pytest.approx(SHADING[32, 32], abs=60)
    assert not result[~DISC].any()


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_no_measurement_becomes_the_no_data_value(rng, dtype):
    image = rng.normal(0, 3, X.shape).round().astype(dtype)
    np.testing.assert_array_equal(tl1cli.denoise(image, no_data=0) == 0, image == 0)
    with pytest.raises(ValueError, match="--no-data is for denoise and deblur"):
        tl1cli.upscale(image, 2, no_data=0)


def hidden_as_fill(image):
    pixels = Pixels(image[None, ..., None])
    fills = list(find_fills([pixels], slice(None)))
    return ~hide(pixels, fills).visible_samples[0, ..., 0]


def test_darkness_beside_a_few_photons_is_no_fill(rng):
    assert not hidden_as_fill(np.where(X < 30, 0, rng.poisson(1.2, X.shape))).any()


def test_a_flat_area_of_a_clean_picture_is_no_fill():
    assert not hidden_as_fill(np.where(X < 30, 0, 100 + X + Y)).any()


def test_blank_paper_around_small_marks_is_no_fill(rng):
    is_mark = (X % 32 < 6) & (Y % 32 < 6)
    assert not hidden_as_fill(np.where(is_mark, rng.integers(0, 200, X.shape), 255)).any()


def test_data_that_equal_the_fill_by_chance_stay_visible(rng):
    image = np.where(X < 30, 0, rng.normal(0, 8, X.shape).round())
    hidden = hidden_as_fill(image)
    assert hidden[:, :30].all()
    assert (image[:, 35:] == 0).any()
    assert not hidden[:, 35:].any()
