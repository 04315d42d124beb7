"""Noise that enlarging or compression hides, and texture that only looks like noise."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy, photo, to_bytes
from tl1cli.noise.level import shortfall
from tl1cli.noise.survey import Survey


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


@pytest.mark.parametrize("quality", [50, 75, 90])
def test_jpeg_hides_no_noise_and_makes_none(quality):
    def level(image):
        stream = io.BytesIO()
        Image.fromarray(image).save(stream, "jpeg", quality=quality)
        return tl1cli.estimate_noise(np.asarray(Image.open(stream)))

    assert level(tl1cli.add_noise(data.camera(), 0.04, seed=0)) == pytest.approx(0.04, rel=0.2)
    assert level(data.camera()) < 0.005


@pytest.mark.parametrize("kind", ["auto", "poisson", "rician"])
@pytest.mark.filterwarnings("error", "ignore::tl1cli.ConvergenceWarning")
def test_noise_that_jpeg_left_no_grain_of_is_measured(kind):
    clean, stream = data.camera()[:256, :256], io.BytesIO()
    Image.fromarray(tl1cli.add_noise(clean, 0.02, seed=0)).save(stream, "jpeg", quality=50)
    image = np.asarray(Image.open(stream))
    result = tl1cli.denoise(image, noise=kind)
    assert tl1cli.psnr(result, clean) > tl1cli.psnr(image, clean) - 0.1


def test_clipped_noise_in_a_colour_jpeg_is_not_photon_noise():
    stream = io.BytesIO()
    Image.fromarray(tl1cli.add_noise(data.coffee(), 0.04, seed=0)).save(stream, "jpeg", quality=95)
    assert tl1cli.solve(np.asarray(Image.open(stream)), channel_axis=-1).noise == "white"


def test_hatching_is_not_noise():
    y, x = np.indices((256, 256))
    phase = 0.9 * y + 12 * np.sin(x / 40)
    image = to_bytes(noisy(0.5 + 0.15 * np.sin(phase) + 0.1 * np.sin(0.8 * x + y / 4), 0.004))
    assert tl1cli.psnr(tl1cli.denoise(image), image) > 40


@pytest.mark.parametrize("method", ["tl1", "auto"])
def test_an_engraving_keeps_its_hatching(test_data, method):
    image = tifffile.imread(test_data / "reported/engraving.tif")
    assert tl1cli.psnr(tl1cli.denoise(image, method=method), image) > 35


@pytest.mark.parametrize(
    ("image", "options", "reason"),
    [
        (np.zeros((20, 20)), {}, "no noise found"),
        (np.indices((20, 20)).sum(axis=0) % 2.0, {}, "too few grey levels"),
        (noisy(photo(20), 0.1), {"strength": 0}, "--strength is 0"),
        (noisy(photo(20), 0.1), {"sigma": 0}, "--sigma is 0"),
        (to_bytes(noisy(photo(20), 0.1)), {"strength": 1e-3, "sigma": 0.1}, "smoothed too little"),
        (noisy(photo(5), 0.1), {}, "too small"),
    ],
)
@pytest.mark.filterwarnings("ignore::tl1cli.ConvergenceWarning")
def test_an_unchanged_image_says_why(image, options, reason):
    result = tl1cli.solve(image, **options)
    assert result.unchanged.startswith(reason)
    np.testing.assert_array_equal(result.image, image)


@pytest.mark.parametrize(("gain", "offset"), [(65535, 0), (1e-20, 0), (1e20, 0), (1, 5)])
def test_correlated_noise_is_removed_alike_on_any_scale(gain, offset, rng):
    image = photo(128) + ndimage.gaussian_filter(rng.normal(0, 0.06, (128, 128)), 0.8)
    options = {"method": "tl1-patch", "noise": "camera"}
    moved = (tl1cli.denoise(gain * image + offset, **options) - offset) / gain
    assert decibels(moved, tl1cli.denoise(image, **options) + 1e-9) > 60


@pytest.mark.parametrize("kind", ["camera", "poisson", "rician"])
@pytest.mark.parametrize("shape", [(1, 1), (7, 300), (8, 8), (9, 20), (40, 40)])
@pytest.mark.parametrize("factor", [1, 0, np.nan])
@pytest.mark.filterwarnings("error", "ignore::tl1cli.ConvergenceWarning")
def test_a_forced_kind_copes_with_nothing_to_measure(kind, shape, factor, rng):
    image = factor * rng.normal(0.5, 0.02, (*shape, 3))
    result = tl1cli.denoise(image, channel_axis=-1, method="auto", noise=kind)
    np.testing.assert_allclose(result, image, atol=0.15)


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


@pytest.mark.parametrize(("level", "expected"), [(1, None), (0.9, 1 / 0.9), (0.6, None)])
def test_a_level_that_is_a_little_too_low_is_raised_to_the_typical_blocks(level, expected, rng):
    survey = Survey.of(np.float32(rng.normal(size=(1, 1, 384, 384))))
    factors = shortfall(survey.cells, np.full((8, 8), level / survey.span))
    assert factors is None if expected is None else factors == pytest.approx(expected, rel=0.03)
