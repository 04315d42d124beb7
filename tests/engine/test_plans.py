"""A plan says how pixels are grouped, leaves the settings alone, and is plain data."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from tests.helpers.pictures import colour_photo, gaussian, noisy, photo
from tests.helpers.series import scene
from tl1cli import engine
from tl1cli.degradations import IDENTITY
from tl1cli.degradations.blur import Blurring
from tl1cli.degradations.lossy import Holes, Shrinking
from tl1cli.degradations.psf import prepare
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.regions import everything
from tl1cli.settings import Settings

RNG = np.random.default_rng(0)
PAGE = noisy(photo(64), 0.05)
STACK = noisy(np.stack([photo(64)] * 4), 0.05)
UNRELATED = noisy(np.stack([photo(256)[at : at + 64, at : at + 64] for at in (0, 96, 192)]), 0.02)
MOVIE = scene() + 0.05 * gaussian((24, 48, 48))
SCAN = scene((8, 3, 24, 24)) + 0.05 * gaussian((8, 3, 24, 24))
BLOTCHY = photo(96) + np.linspace(0.05, 0.3, 96) * ndimage.gaussian_filter(gaussian((96, 96)), 1)
STRIPED = np.where(np.arange(64)[:, None] < 8, 0, PAGE + 0.1 * gaussian(64))
LOW_RANK = {"method": "tl1-lowrank"}


def image_of(array, channel_axis=None):
    axes = array.ndim - (channel_axis is not None)
    return replace(engine.Image.of(array, channel_axis, axes=axes), full_scale=2, spacing=None)


GROUPED = [
    (image_of(PAGE), {"volume": True}, Grouping.PAGE, 1),
    (image_of(STACK), {"a": 1, "mu": 20}, Grouping.PAGES_ALONE, 4),
    (image_of(STACK), {}, Grouping.PAGES_SHARING, 4),
    (image_of(UNRELATED), {"volume": True}, Grouping.UNRELATED_PAGES, 3),
    (image_of(STACK), {"volume": True}, Grouping.VOLUME, 1),
    (replace(image_of(SCAN), is_volume=True), {"a": 1, "mu": 20}, Grouping.VOLUME, 8),
    (replace(image_of(STACK), is_volume=True), {"method": "l1-l2"}, Grouping.PAGES_SHARING, 4),
    (image_of(SCAN), LOW_RANK, Grouping.SERIES_OF_STACKS, 1),
    (image_of(MOVIE), {"method": "auto"}, Grouping.SERIES_OF_PAGES, 1),
    (image_of(MOVIE, 0), {"method": "auto"}, Grouping.SERIES_OF_BANDS, 1),
    (image_of(MOVIE), {"method": "auto", "volume": False}, Grouping.PAGES_SHARING, 24),
]


@pytest.mark.parametrize(("image", "options", "grouping", "count"), GROUPED)
def test_the_units_of_each_grouping_cover_every_page_once(image, options, grouping, count):
    settings = Settings(**options)
    plan = engine.plan(image, settings)
    assert plan.grouping is grouping
    assert plan.settings is settings
    assert plan.for_page(image.page(0)).settings is settings
    units, covered = plan.units(everything(image.shape[:2])), np.zeros(image.shape[:2])
    for unit in units:
        covered[unit] += 1
    assert len(units) == count
    assert (covered == 1).all()


@pytest.mark.parametrize(
    ("image", "options", "degradation"),
    [
        *((image, options, IDENTITY) for image, options, *_ in GROUPED),
        (image_of(BLOTCHY), {"method": "tl1-patch", "keep_flux": True}, IDENTITY),
        (image_of(RNG.poisson(20 * colour_photo()[:64, :64]) / 20, -1), {}, IDENTITY),
        (image_of(abs(PAGE).repeat(2, 0)), {"noise": "rician", "despeckle": True}, IDENTITY),
        (image_of(STRIPED), {"destripe": "vertical", "no_data": 0}, IDENTITY),
        (image_of(STRIPED), {"destripe": "rings", "bayer": "RGGB"}, IDENTITY),
        (image_of(RNG.poisson(9 * scene((12, 32, 32))) / 9), LOW_RANK, IDENTITY),
        (image_of(ndimage.gaussian_filter(MOVIE, (0, 1, 1))), LOW_RANK, IDENTITY),
        (image_of(PAGE), {}, Blurring.of([prepare("gaussian:1", 2)], None)),
        (image_of(PAGE[:24, :24]), {"method": "tl1-patch"}, Shrinking(2)),
        (image_of(PAGE).without(holes := PAGE > 0.8), {}, Holes(holes)),
    ],
)
def test_a_plan_sent_to_another_process_gives_the_same_result(image, options, degradation):
    plan = engine.plan(image, Settings(**options), degradation)
    copy = pickle.loads(pickle.dumps(plan))
    expected, found = engine.run(image, plan), engine.run(image, copy)
    np.testing.assert_array_equal(found.image, expected.image)
    assert replace(found, image=None) == replace(expected, image=None)
