"""Noise that grows with brightness."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import tl1cli
from tests.helpers.files import read
from tests.helpers.measures import decibels
from tests.helpers.photons import X, Y, camera_frame, discs
from tests.helpers.pictures import colour_photo, photo, to_bytes
from tl1cli.noise.level_function import NoiseLevelFunction
from tl1cli.noise.photons import AnscombeTransform
from tl1cli.pixels.sample import Sample

pytestmark = pytest.mark.filterwarnings("error")


def test_counts_on_exact_zeros(rng):
    result = tl1cli.solve(rng.poisson(20 * discs(15)).astype(np.uint16))
    assert (result.noise, result.unchanged) == ("poisson", None)
    assert result.image[discs(15)].std() < 1
    assert result.image[discs(15)].mean() == pytest.approx(20, rel=0.01)
    assert result.image[~discs(15)].mean() < 0.01


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (3, 100)])
def test_flat_regions_keep_their_means_even_between_two_levels(method, gain, offset, rng):
    image = camera_frame(np.array([2, 3.4, 8.5, 60])[X // 64], rng, gain, offset, gain // 3)
    result = tl1cli.denoise(image, method=method)
    for left in range(8, 256, 64):
        before, after = (each[:, left : left + 48] - float(offset) for each in (image, result))
        assert after.mean() == pytest.approx(before.mean(), rel=0.01)
        assert after.std() < 0.45 * before.std()


@pytest.mark.parametrize("photons", [0.1, 2.4, 7.5])
def test_a_wholly_flat_field_of_few_photons(photons, rng):
    image = rng.poisson(photons, X.shape).astype(np.uint8)
    result = ndimage.uniform_filter(tl1cli.denoise(image).astype(float), 3)
    assert result.mean() == pytest.approx(image.mean(), rel=0.01)
    assert result.std() < 0.25 * image.std()


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
@pytest.mark.parametrize(("width", "peak", "sky"), [(1.5, 200, 10), (2.5, 30, 2)])
def test_each_star_keeps_its_flux(method, width, peak, sky, rng):
    radius = np.hypot(Y % 32 - 16, X % 32 - 16)
    image = rng.poisson(sky + peak * np.exp(-((radius / width) ** 2) / 2)).astype(np.uint16)
    before, after = (
        ((each - float(sky)) * (radius < 3 * width + 1)).reshape(8, 32, 8, 32).sum(axis=(1, 3))
        for each in (image, tl1cli.denoise(image, method=method))
    )
    np.testing.assert_allclose(after, before, rtol=0.05)


def test_photon_noise_that_interpolation_has_correlated(rng):
    clean = 3 + 300 * ndimage.gaussian_filter(1.0 * discs(24) * (X < 128), 3)
    image = ndimage.gaussian_filter(rng.poisson(clean).astype(float), 0.7)
    result = tl1cli.solve(image, noise_map=True)
    assert result.noise == "poisson"
    bright = discs(14) & (X < 128)
    assert np.median(result.noise_map[bright]) > 4 * np.median(result.noise_map[X > 140])
    assert result.image[bright].mean() == pytest.approx(image[bright].mean(), rel=0.01)
    assert result.image[bright].std() < 0.4 * image[bright].std()


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
@pytest.mark.parametrize("colour", [(1, 1, 1), (0, 1, 0)], ids=["grey", "green"])
def test_one_channel_stored_as_rgb_fares_as_it_does_alone(method, colour, rng):
    clean = photo(128)
    image = rng.poisson(30 * clean) / 30
    alone = decibels(tl1cli.denoise(image, method=method), clean)
    result = tl1cli.denoise(image[..., None] * colour, method=method, channel_axis=-1)
    assert decibels(result[..., 1], clean) > alone - 0.4
    np.testing.assert_allclose(result[..., 0], colour[0] * result[..., 1], atol=1e-4)
    assert result.min() > -1e-6


def test_each_colour_has_its_own_gain(rng):
    clean, peaks = colour_photo(), np.array([15, 60, 30])
    image = rng.poisson(clean * peaks) / peaks
    result = tl1cli.solve(image, channel_axis=-1)
    as_white = tl1cli.denoise(image, channel_axis=-1, noise="white")
    assert result.noise == "poisson"
    assert decibels(result.image, clean) > decibels(as_white, clean) + 0.5
    np.testing.assert_allclose(result.image.mean((0, 1)), image.mean((0, 1)), rtol=1e-3)


def test_hidden_pixels_stay_and_sway_nothing(rng):
    image = camera_frame(5 + 100 * discs(20), rng)
    other = np.where(X < 40, 60000, image).astype(np.uint16)
    first, second = (tl1cli.denoise(each, mask=X >= 40) for each in (image, other))
    np.testing.assert_array_equal(first[:, 40:], second[:, 40:])
    np.testing.assert_array_equal(second[:, :40], 60000)


@pytest.mark.parametrize(("name", "least"), [("Confocal_FISH_1", 31.5), ("Confocal_MICE_1", 36.5)])
def test_real_micrographs_reach_tuned_tv(test_data, name, least):
    folder = test_data / "microscopy/fmd"
    image, clean = to_bytes(read(folder / f"noisy/{name}.png")), read(folder / f"clean/{name}.png")
    result = tl1cli.denoise(image)
    assert decibels(result / 255, clean) > least
    assert result.mean() == pytest.approx(image.mean(), rel=0.002)


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
@pytest.mark.parametrize("gain", [1e-20, 1e20])
def test_counts_may_have_any_gain(rng, method, gain):
    counts = np.float32(rng.poisson(25 * photo(96)))
    scaled = tl1cli.denoise(counts * np.float32(gain), method=method) / gain
    assert np.std(scaled - tl1cli.denoise(counts, method=method)) < 0.05


@pytest.mark.parametrize("lamp", [1, 5000])
def test_the_shared_noise_of_a_render_is_found_even_beside_a_lamp(lamp, rng):
    light = (data.astronaut()[30:222, 120:312] / 255) ** 2.2 + 0.02
    light[20:34, 20:34] *= lamp
    render = np.float32(light * rng.gamma(30, 1 / 30, (192, 192, 1)))
    found = tl1cli.solve(render, channel_axis=-1)
    assert found.noise == "poisson"
    gain = decibels(light[44:], found.image[44:]) - decibels(light[44:], render[44:])
    assert gain > (7 if lamp == 1 else 1)


def test_the_transform_evens_photon_noise_and_inverts():
    counts = np.random.default_rng(0).poisson([[5], [50], [500]], (1, 3, 20_000)).astype(float)
    law = NoiseLevelFunction(factor=1, black=0, power=1, darkest=0.5)
    anscombe = AnscombeTransform.of([law], Sample(counts))
    assert anscombe.forward(counts, 0).std(axis=2) == pytest.approx(anscombe.level, rel=0.03)
    assert anscombe.plain_inverse(anscombe.forward(counts - 3, 0), 0)[0] == pytest.approx(
        counts - 3
    )


def test_no_count_comes_back_negative_where_the_denoiser_undershoots(rng):
    counts = rng.poisson(20 * discs(15))[None].astype(np.float32)
    law = NoiseLevelFunction(factor=1, black=0, power=1, darkest=0.5)
    anscombe = AnscombeTransform.of([law], Sample(counts))
    with_ringing = anscombe.forward(counts, 0) + np.float32(np.sin(X))
    assert anscombe.inverse(with_ringing, counts, 0, anscombe.level).min() >= 0
