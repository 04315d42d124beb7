"""--despeckle."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data

import tl1cli
from benchmarks import drawings
from tests.helpers.measures import decibels
from tests.helpers.photons import camera_frame, discs
from tests.helpers.pictures import colour_photo, noisy, photo, to_bytes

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


def page_with_hairlines():
    page = drawings.lettering(1, size=384) > 0.5
    page[280:] = True
    page[290::12] = False
    return page


def test_a_bilevel_scan_stays_bilevel_and_keeps_its_hairlines(rng):
    page = page_with_hairlines()
    flipped = page ^ (rng.random(page.shape) < 0.02)
    image = 255 * flipped.astype(np.uint8)
    result = tl1cli.denoise(image, despeckle=True)
    assert set(np.unique(result)) == {0, 255}
    assert (
        np.mean((result > 0) != page) < 0.004 < np.mean(ndimage.median_filter(flipped, 3) != page)
    )
    assert np.mean(result[290::12] == 0) > 0.97
    with pytest.warns(tl1cli.ConvergenceWarning, match="--despeckle"):
        left = tl1cli.solve(image)
    assert left.unchanged.startswith("too few grey levels")
    assert left.suggestion == "--despeckle"


@pytest.mark.parametrize(
    "clean", [page_with_hairlines(), drawings.shapes(), drawings.lettering(1, 12, smooth=True)]
)
def test_clean_drawings_get_no_hint_and_keep_their_strokes(clean):
    image = to_bytes(clean.astype(float))
    np.testing.assert_array_equal(tl1cli.denoise(image), image)
    assert np.mean(tl1cli.denoise(image, despeckle=True) != image) < 1e-3  # the dot of a small i


@pytest.mark.parametrize("image", [data.camera(), data.text(), to_bytes(noisy(photo(), 0.3))])
def test_photographs_get_no_hint(image):
    assert not tl1cli.solve(image).warnings


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (2, 3), (9, 9)])
def test_tiny_images_and_gaps_go_through(shape, rng):
    image = rng.random(shape)
    image.flat[::4] = np.nan
    result = tl1cli.denoise(image, despeckle=True, sigma=0.1)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))


def test_clusters_and_tracks_are_filled(rng):
    clean = ndimage.gaussian_filter(photo(), 1.5)
    plain = noisy(clean, 0.02)
    hit = plain.copy()
    for y, x in rng.integers(0, 184, (150, 2)):
        height, width = [(1, 1), (2, 2), (2, 3), (1, 6)][rng.integers(4)]
        hit[y : y + height, x : x + width] += rng.uniform(0.2, 0.8)
    without = decibels(tl1cli.denoise(plain), clean)
    assert decibels(tl1cli.denoise(hit, despeckle=True), clean) > without - 2


@pytest.mark.parametrize("impulses", [0, 0.05])
def test_the_glints_of_a_dark_photograph_are_not_taken_for_hits(test_data, impulses):
    clean = np.asarray(Image.open(next(test_data.rglob("bsd68/test055.png"))))
    filled = tl1cli.denoise(
        tl1cli.add_noise(clean, 0.03, impulses=impulses, seed=0), despeckle=True
    )
    without = tl1cli.denoise(tl1cli.add_noise(clean, 0.03, seed=0))
    assert tl1cli.psnr(filled, clean) > tl1cli.psnr(without, clean) - 1.5


def test_a_neutron_radiograph_ends_ahead_of_a_median(test_data):
    frame, clean = (
        tifffile.imread(test_data / "fields/neutron" / folder / "left5s.tif").astype(float)
        for folder in ("noisy", "clean")
    )
    by_median = decibels(ndimage.median_filter(frame, 3), clean)
    assert decibels(tl1cli.denoise(frame, despeckle=True), clean) > by_median + 1
