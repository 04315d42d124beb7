"""Whether the noise grows with brightness, and how fast."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import tl1cli
from tests.helpers.files import read
from tests.helpers.measures import decibels
from tests.helpers.photons import X, camera_frame, discs
from tests.helpers.pictures import noisy, photo, to_bytes
from tl1cli import engine
from tl1cli.noise.level_function import NoiseLevelFunction, VarianceProfile
from tl1cli.settings import Settings

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("top", range(0, 128, 32))
def test_one_row_of_bright_spots_shows_photon_noise_wherever_it_lies(top, rng):
    y, x = np.indices((512, 512))
    spots = np.hypot(y - 144 - top, x % 64 - 32) < 20
    result = tl1cli.solve(camera_frame(200 * spots, rng))
    assert result.noise == "poisson"
    assert result.image[spots].std() < 5  # from 28


@pytest.mark.parametrize("mean", [10, 50, 100])
def test_at_one_brightness_the_skew_tells_counts_from_gaussian_noise(mean, rng):
    counts, gaussian = (
        rng.poisson(mean, X.shape),
        rng.normal(mean + 50, (mean + 50) ** 0.5, X.shape),
    )
    assert tl1cli.solve(np.uint16(counts * discs(20))).noise == "poisson"
    assert tl1cli.solve(np.uint16(np.rint(gaussian) * discs(20))).noise == "white"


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


def test_under_one_photon_a_pixel_the_law_is_that_of_counts_however_it_fits():
    profile = VarianceProfile(
        np.array([0.02, 0.05, 0.1]), variance=np.full(3, 0.05), cells=np.full(3, 100)
    )
    assert NoiseLevelFunction.of(profile, step=1, zero=0).is_count
