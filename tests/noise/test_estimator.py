"""The level at each place, the spectrum, and what the methods make of them."""

import numpy as np
import pytest
from PIL import Image
from scipy import fft, ndimage, stats
from skimage import data

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.photons import X, Y
from tests.helpers.pictures import photo, to_bytes
from tl1cli.noise.measure import measure_noise
from tl1cli.pixels.sample import Sample

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = photo(256)
FIELD = 0.015 + 0.1 * np.exp(-((X - 128) ** 2 + (Y - 128) ** 2) / 5000)


def model_of(image):
    return measure_noise(Sample(np.float32(image)[None, None]), "auto")


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
def test_noise_that_varies_with_place_is_mapped_and_removed(method, rng):
    image = rng.normal(CLEAN, FIELD)
    result = tl1cli.solve(image, method=method, noise_map=True)
    assert np.median(np.abs(np.log(result.noise_map / FIELD))) < 0.15
    with_one_level = tl1cli.denoise(image, method=method, sigma=np.sqrt(np.mean(FIELD**2)))
    assert decibels(result.image, CLEAN) > decibels(with_one_level, CLEAN) + 1
    assert result.image.mean() == pytest.approx(image.mean(), rel=1e-3)


@pytest.mark.parametrize("options", [{"noise": "white"}, {"sigma": 0.05}])
def test_white_noise_or_a_given_level_is_one_level(options, rng):
    result = tl1cli.solve(rng.normal(CLEAN, FIELD), noise_map=True, **options)
    np.testing.assert_allclose(result.noise_map, result.sigma, rtol=1e-6)


def test_the_map_of_photon_noise_is_the_root_of_the_counts(rng):
    counts = rng.poisson(photons := 5 + 200 * ndimage.gaussian_filter(CLEAN, 2))
    found = tl1cli.solve(counts.astype(np.uint16), noise_map=True).noise_map
    assert np.quantile(np.abs(found / np.sqrt(photons) - 1), 0.9) < 0.1


def test_tiles_agree_with_the_whole_on_a_map(rng):
    y, x = np.indices((64, 2600))
    image = rng.normal(np.tile(CLEAN[:64], 11)[:, :2600], 0.06 + 0.04 * np.sin(x / 90 + y / 80))
    image = np.tile(image, (9, 1)).astype(np.float32)
    tiled, whole = (tl1cli.solve(image, history=history).image for history in (False, True))
    assert np.abs(tiled - whole).max() < 0.01


def test_deblurring_trusts_the_quiet_parts_more(rng):
    image = rng.normal(ndimage.gaussian_filter(CLEAN, 1.2), FIELD)
    mapped, even = (
        tl1cli.deblur(image, "gaussian:1.2", **options) for options in ({}, {"noise": "white"})
    )
    assert decibels(mapped, CLEAN) > decibels(even, CLEAN) + 0.3


def test_the_spectrum_follows_correlated_noise_on_a_photograph(rng):
    noise = ndimage.gaussian_filter(rng.normal(0, 0.06, (512, 512)), (0.5, 0.9))
    truth = fft.dctn(noise.reshape(64, 8, 64, 8), axes=(1, 3), norm="ortho").std(axis=(0, 2))
    ratio = model_of(data.camera() / 255 + noise).spectrum[0] / truth
    assert truth.max() > 10 * truth.min()
    strong = ratio[truth > truth.max() / 4]
    assert np.median(strong) == pytest.approx(1.1, abs=0.2)  # it has a margin
    assert strong.std() < 0.2


def test_a_probe_has_the_spectrum_of_the_noise(rng):
    noise = ndimage.gaussian_filter(rng.normal(0, 0.06, X.shape), (0.5, 0.9))
    model = model_of(0.5 + noise)
    probe = model.levels[0] * model.correlated(rng.standard_normal(X.shape), 0)
    for axis in (0, 1):
        assert np.diff(probe, axis=axis).std() == pytest.approx(
            np.diff(noise, axis=axis).std(), rel=0.2
        )


@pytest.mark.parametrize("method", ["tl1", "auto"])
def test_heavy_tails_are_not_kept_as_stars(method):
    clean = 0.5 + 0.05 * np.sin(X / 30)
    image = clean + 0.05 * stats.t.rvs(6, size=X.shape, random_state=0)
    assert decibels(tl1cli.denoise(image, method=method), clean) > decibels(image, clean) + 16


def test_counts_of_zero_and_one_are_photons_but_a_dithered_picture_is_not(rng):
    rate = np.where(np.maximum(abs(X - 128), abs(Y - 128)) < 64, 0.1, 0.03)
    assert tl1cli.solve(np.uint8(rng.poisson(rate) > 0)).noise == "poisson"
    for tone in (rate, CLEAN):
        dithered = np.uint8(Image.fromarray(to_bytes(tone)).convert("1"))
        assert model_of(dithered).sigma == 0
