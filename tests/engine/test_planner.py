"""A plan says how pixels are grouped, leaves the settings alone, and is plain data."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import tl1cli
from tests.helpers.photons import camera_frame, discs
from tests.helpers.pictures import colour_photo, gaussian, noisy, photo
from tests.helpers.series import scene
from tl1cli import engine
from tl1cli.degradations import IDENTITY
from tl1cli.degradations.blur import Blurring
from tl1cli.degradations.holes import Holes
from tl1cli.degradations.psf import prepare
from tl1cli.degradations.shrinking import Shrinking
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


@pytest.mark.filterwarnings("error")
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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("other", ["noisier", "clean"])
def test_a_page_that_plainly_differs_is_treated_on_its_own(other):
    pages = [noisy(photo(), 0.03, seed) for seed in range(3)]
    pages.append(noisy(photo(), 0.1) if other == "noisier" else discs(20)[:192, :192] * 0.5)
    result = tl1cli.denoise(np.stack(pages), volume=False)
    np.testing.assert_array_equal(result[-1], tl1cli.denoise(pages[-1]))
