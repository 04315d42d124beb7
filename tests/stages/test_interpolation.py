"""Noise that a smooth enlargement hides."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy, photo, to_bytes
from tl1cli.stages.interpolation import _enlargement_factor


def smoothly_enlarged(image, factor, how="BICUBIC"):
    size = round(factor * image.shape[1]), round(factor * len(image))
    return np.asarray(Image.fromarray(to_bytes(image)).resize(size, Image.Resampling[how])) / 255


@pytest.mark.parametrize("how", ["BILINEAR", "BICUBIC", "LANCZOS"])
@pytest.mark.parametrize("factor", [3.5, 4, 6])
def test_denoising_after_a_smooth_enlargement_is_about_as_good_as_before_it(factor, how):
    clean = photo(96)
    small = noisy(clean, 0.06)
    truth, image, denoised_first = (
        smoothly_enlarged(each, factor, how) for each in (clean, small, tl1cli.denoise(small))
    )
    assert decibels(truth, tl1cli.denoise(image)) > decibels(truth, denoised_first) - 1.5
    assert decibels(truth, denoised_first) > decibels(truth, image) + 3


def test_a_smooth_enlargement_has_its_true_noise_map_and_keeps_its_gaps():
    clean = photo(128)
    truth, image = (smoothly_enlarged(each, 4) for each in (clean, noisy(clean, 0.06)))
    level = np.std(image - truth)
    image[101:130, 51:90] = np.nan
    found = tl1cli.solve(image, noise_map=True)
    np.testing.assert_array_equal(np.isnan(found.image), np.isnan(image))
    assert np.nanmedian(found.noise_map) == pytest.approx(level, rel=0.25)


def test_the_tiles_of_a_smooth_enlargement_leave_no_seam():
    copies = np.tile(noisy(photo(128), 0.06), (1, 10))
    result = tl1cli.denoise(smoothly_enlarged(copies, 4.5))
    inner = np.split(result, 10, axis=1)[1:-1]  # each has the same surroundings
    assert np.ptp(inner, axis=0).max() < 0.01


@pytest.mark.parametrize("width", [1.5, 2.5])
def test_blurred_texture_is_not_taken_for_enlarged_noise(width):
    image = ndimage.gaussian_filter(data.grass(), width)
    assert np.std(tl1cli.denoise(image) - image.astype(float)) < 1


def test_the_blocks_of_a_smooth_jpeg_are_not_taken_for_an_enlargement_by_four():
    file = io.BytesIO()
    smooth = ndimage.gaussian_filter(data.camera()[:256, :256], 1)
    Image.fromarray(smooth).save(file, "jpeg", quality=60)
    rows = np.float32(Image.open(file))[None]
    assert _enlargement_factor(rows) is None
