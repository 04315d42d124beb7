"""--despeckle on single pixels: salt and pepper, and hot pixels."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import tl1cli
from benchmarks import drawings
from tests.helpers.measures import decibels
from tests.helpers.photons import camera_frame, discs
from tests.helpers.pictures import colour_photo, noisy, photo, to_bytes
from tl1cli.noise.impulses import find_salts, has_impulses

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("clean", [photo(), colour_photo()], ids=["grey", "colour"])
@pytest.mark.parametrize("dtype", [np.uint8, np.float64])
def test_salt_and_pepper_cost_little_once_filled(clean, dtype):
    stored, axis = to_bytes(clean) if dtype == np.uint8 else clean, -1 if clean.ndim == 3 else None
    plain, salted = (tl1cli.add_noise(stored, 0.03, impulses=s, seed=0) for s in (0, 0.05))
    without, filled = (
        tl1cli.psnr(tl1cli.denoise(image, channel_axis=axis, despeckle=True), clean)
        for image in (plain, salted)
    )
    assert filled > without - 1.2
    with pytest.warns(tl1cli.ConvergenceWarning, match="--despeckle"):
        tl1cli.denoise(salted, channel_axis=axis)


def test_hot_pixels_of_any_height_are_filled_and_nothing_else(rng):
    frame = camera_frame(20 + 200 * discs(20), rng)
    hot = np.zeros(frame.shape, bool)
    hot[::37, ::51] = True
    image = np.where(hot, rng.integers(1500, 60000, frame.shape), frame).astype(np.uint16)
    result = tl1cli.solve(image, despeckle=True, strength=0)
    assert (result.impulses, result.unchanged) == (hot.sum(), None)
    np.testing.assert_array_equal(result.image[~hot], frame[~hot])
    assert result.image.max() <= frame.max()
    with pytest.warns(tl1cli.ConvergenceWarning, match="--despeckle"):
        assert tl1cli.denoise(image).max() > 50000


def test_dense_salt_and_pepper_beats_a_median_filter():
    clean = photo()
    image = tl1cli.add_noise(clean, impulses=0.25, seed=0)
    median = decibels(ndimage.median_filter(image, 3), clean)
    assert decibels(tl1cli.denoise(image, despeckle=True), clean) > median + 3


@pytest.mark.parametrize("image", [data.camera(), data.text(), to_bytes(noisy(photo(), 0.3))])
def test_photographs_get_no_hint(image):
    assert not tl1cli.solve(image).warnings


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (2, 3), (9, 9)])
def test_tiny_images_and_gaps_go_through(shape, rng):
    image = rng.random(shape)
    image.flat[::4] = np.nan
    result = tl1cli.denoise(image, despeckle=True, sigma=0.1)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))


def test_the_dots_of_small_print_get_no_hint():
    page = np.float32(noisy(drawings.lettering(1, 12), 0.01))
    assert not has_impulses(page[None], sigma=0.01)


def test_sparse_counts_with_higher_ones_among_them_are_no_salt():
    counts = np.float32(np.random.default_rng(0).poisson(0.05, (1, 192, 192)))
    assert find_salts(counts) == []
