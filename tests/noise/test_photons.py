"""Noise that grows with brightness."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import tl1cli
from tests.helpers.files import read
from tests.helpers.measures import decibels
from tests.helpers.photons import X, Y, camera_frame, discs
from tests.helpers.pictures import colour_photo, noisy, photo, to_bytes
from tl1cli import engine
from tl1cli.settings import Settings

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("radius", [24.5, 15])
def test_every_frame_of_a_time_lapse_loses_the_noise_of_its_bright_parts(radius, rng):
    frames = [camera_frame(200 * discs(radius), rng) for _ in range(8)]
    stack = engine.Image.of(frames, axes=3)
    shared = engine.plan(stack, Settings())
    results = [engine.run(stack.page(z), shared) for z in range(8)]
    deviations = [result.image.squeeze()[discs(radius)].std() for result in results]
    assert max(deviations) < 1.8  # from 28; the discs' own means scatter by up to 1.1
    assert {(result.noise, result.a, result.mu) for result in results} == {
        ("poisson", results[0].a, results[0].mu)
    }


@pytest.mark.parametrize("top", range(0, 128, 32))
def test_one_row_of_bright_spots_shows_photon_noise_wherever_it_lies(top, rng):
    y, x = np.indices((512, 512))
    spots = np.hypot(y - 144 - top, x % 64 - 32) < 20
    result = tl1cli.solve(camera_frame(200 * spots, rng))
    assert result.noise == "poisson"
    assert result.image[spots].std() < 5  # from 28


@pytest.mark.parametrize("other", ["noisier", "clean"])
def test_a_page_that_plainly_differs_is_treated_on_its_own(other):
    pages = [noisy(photo(), 0.03, seed) for seed in range(3)]
    pages.append(noisy(photo(), 0.1) if other == "noisier" else discs(20)[:192, :192] * 0.5)
    result = tl1cli.denoise(np.stack(pages), volume=False)
    np.testing.assert_array_equal(result[-1], tl1cli.denoise(pages[-1]))


def test_counts_on_exact_zeros(rng):
    result = tl1cli.solve(rng.poisson(20 * discs(15)).astype(np.uint16))
    assert (result.noise, result.unchanged) == ("poisson", None)
    assert result.image[discs(15)].std() < 1
    assert result.image[discs(15)].mean() == pytest.approx(20, rel=0.01)
    assert result.image[~discs(15)].mean() < 0.01


@pytest.mark.parametrize("mean", [10, 50, 100])
def test_at_one_brightness_the_skew_tells_counts_from_gaussian_noise(mean, rng):
    counts, gaussian = (
        rng.poisson(mean, X.shape),
        rng.normal(mean + 50, (mean + 50) ** 0.5, X.shape),
    )
    assert tl1cli.solve(np.uint16(counts * discs(20))).noise == "poisson"
    assert tl1cli.solve(np.uint16(np.rint(gaussian) * discs(20))).noise == "white"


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


@pytest.mark.parametrize(("gain", "offset", "ceiling"), [(1, 0, 999), (7.3, -50, 999), (1, 9, 25)])
def test_the_level_is_the_root_mean_square_whatever_the_camera(gain, offset, ceiling, rng):
    photons = 30 * photo(320)
    image = gain * np.minimum(rng.poisson(photons), ceiling) + float(offset)
    assert tl1cli.solve(image).noise == "poisson"
    assert tl1cli.estimate_noise(image) == pytest.approx(gain * photons.mean() ** 0.5, rel=0.08)


def test_speckle_grows_faster_than_photon_noise(rng):
    clean = ndimage.gaussian_filter(photo(256), 2) ** 2 + 0.02
    image = clean * rng.gamma(30, 1 / 30, clean.shape)
    as_white = tl1cli.denoise(image, noise="white")
    assert decibels(tl1cli.denoise(image), clean) > decibels(as_white, clean) + 3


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


@pytest.mark.parametrize("sigma", [0.01, 0.05, 0.2])
@pytest.mark.parametrize("side", [32, 256])
def test_white_noise_stays_white_even_when_clipped(sigma, side):
    assert tl1cli.solve(to_bytes(noisy(photo(side) ** 2, sigma))).noise == "white"


@pytest.mark.parametrize("sigma", [0.02, 0.05, 0.1])
def test_fine_stripes_on_the_bright_parts_are_not_photon_noise(test_data, sigma):
    clean = read(test_data / "set12/09.png")[250:442, 280:472]
    assert tl1cli.solve(noisy(clean, sigma)).noise == "white"


def test_bright_nuclei_full_of_detail_show_their_photon_noise(test_data):
    pages = tifffile.imread(test_data / "stacks/cancer_cell_migration_crop.tif")[::6]
    assert (
        engine.plan(engine.Image.of(pages, axes=3), Settings()).parts[0].record.noise == "poisson"
    )


def test_fine_bright_membranes_do_not_pass_for_a_steeper_law(test_data):
    frames = tifffile.imread(test_data / "stacks/membrane_2d_timelapse.tif")
    # The cells hardly move, so what differs between frames is noise.
    between_frames = np.diff(frames / 65535, axis=0).std() / np.sqrt(2)
    assert tl1cli.estimate_noise(frames, volume=True) == pytest.approx(between_frames, rel=0.15)


def test_a_given_model_or_level_applies_to_the_stored_pixels_unless_a_kind_is_named(rng):
    image = rng.poisson(30 * photo(128)) / 30
    assert tl1cli.solve(image, sigma=0.1).noise == "white"
    assert tl1cli.solve(image, a=1, mu=20).noise is None
    assert tl1cli.solve(image, a=1, mu=20, noise="poisson").noise == "poisson"
    named = tl1cli.solve(image, sigma=0.1, noise="poisson")
    assert (named.noise, named.sigma) == ("poisson", 0.1)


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
