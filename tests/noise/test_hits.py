import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import tl1cli
from benchmarks import drawings
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy, photo
from tl1cli.noise.hits import is_strewn_with_hits

pytestmark = pytest.mark.filterwarnings("error")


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


def dots(sides, heights):
    """A grid of squares on grey, which take these sides and heights in turn."""
    image = np.full((192, 192), 0.5)
    for index, (y, x) in enumerate(8 + 24 * np.argwhere(np.ones((8, 8)))):
        side = sides[index % len(sides)]
        image[y : y + side, x : x + side] += heights[index % len(heights)]
    return image


@pytest.mark.parametrize(
    ("clean", "expected"),
    [
        (dots(sides=[1, 2, 2], heights=[0.4]), True),
        (dots(sides=[2], heights=[0.4]), False),
        (dots(sides=[1, 2, 2], heights=[0.4, -0.4]), False),
        (1 - drawings.lettering(1, 10, smooth=True), False),
    ],
    ids=["hits", "dots of one size", "dark marks too", "white lettering"],
)
def test_only_scattered_bright_marks_of_mixed_sizes_are_hits(clean, expected):
    windows = np.float32(noisy(clean, 0.01))[None]
    assert is_strewn_with_hits(windows, quantum=0) == expected
