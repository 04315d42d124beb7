"""The overall level, despite borders, gaps, clipping and compression."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import tl1cli
from benchmarks import drawings
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, noisy, photo, to_bytes
from tl1cli.noise.measure import measure_noise
from tl1cli.pixels.sample import Sample


@pytest.mark.parametrize("sigma", [0.02, 0.1, 0.3])
def test_estimate_on_a_photograph(sigma):
    assert tl1cli.estimate_noise(noisy(photo(320), sigma)) == pytest.approx(sigma, rel=0.04)


def test_borders_masks_and_saturation_do_not_fool_the_estimate():
    image = noisy(photo(256), 0.05)
    y, x = np.indices(image.shape)
    framed = np.pad(image, 70, constant_values=0.5)
    masked = np.where(np.hypot(y - 128, x - 128) < 70, image, 0)
    saturated = to_bytes(noisy(2 * photo(256), 0.05))
    speck = np.pad(image, ((1500, 300), (200, 1700)))
    for each in (framed, masked, saturated, speck):
        assert tl1cli.estimate_noise(each) == pytest.approx(0.05, rel=0.08)


@pytest.mark.parametrize("clean", [drawings.blobs(3), drawings.lettering(3)], ids=["blobs", "text"])
def test_black_and_white_clipping_does_not_fool_it(clean):
    image = to_bytes(noisy(clean, 0.1))
    assert tl1cli.estimate_noise(image) == pytest.approx(0.1, rel=0.05)
    blind, told = (decibels(tl1cli.denoise(image, sigma=s) / 255, clean) for s in (None, 0.1))
    assert blind == pytest.approx(told, abs=0.3)


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
def test_correlated_noise_is_recognised_and_removed(method):
    clean = ndimage.zoom(colour_photo(), (2, 2, 1), order=1) * 0.8 + 0.1
    clean[:, :128] = clean[0, 0]
    grain = ndimage.gaussian_filter(noisy(0 * clean, 1), (0.8, 0.8, 0))
    image = clean + 0.02 * grain / grain.std()
    result = tl1cli.solve(image, channel_axis=-1, method=method)
    as_white = tl1cli.denoise(image, channel_axis=-1, method=method, noise="white")
    assert result.noise == "camera"
    assert decibels(result.image, clean) > decibels(as_white, clean) + 2


def test_a_quiet_strip_or_a_stray_extreme_does_not_set_the_level():
    wedge, lid, stray = (noisy(photo(320), 0.06) for _ in range(3))
    wedge[:24] = np.linspace(0, 1, 320)
    lid[-32:] = noisy(np.full((32, 320), 0.5), 0.004)
    stray[0, 0] = -99999
    for each, level in ((wedge, 0.06), (lid, 0.06 * 0.9**0.5), (stray, 0.06)):  # root mean squares
        assert tl1cli.estimate_noise(each) == pytest.approx(level, rel=0.05)


def test_noise_is_measured_between_dense_gaps():
    image = noisy(photo(), 0.1)
    image[::6] = np.nan
    assert tl1cli.estimate_noise(image) == pytest.approx(0.1, rel=0.1)


def test_noise_is_found_through_jpeg_compression():
    stream = io.BytesIO()
    Image.fromarray(tl1cli.add_noise(data.camera(), 0.04, seed=0)).save(stream, "jpeg", quality=75)
    assert tl1cli.estimate_noise(np.asarray(Image.open(stream))) == pytest.approx(0.04, rel=0.15)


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


def test_noise_as_weak_as_the_rounding_of_float32_is_none(rng):
    image = np.float32(rng.normal(1, 1e-6, (64, 64)))
    assert measure_noise(Sample(image[None, None]), "white").why_none == "no noise found"
