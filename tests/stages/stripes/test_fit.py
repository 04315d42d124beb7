import math
import pickle

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

from tests.helpers.measures import rms
from tests.helpers.pictures import noisy
from tests.helpers.stripes import destriped, page, scene
from tl1cli.noise.stripe_simulation import simulate_stripes
from tl1cli.stages.stripes.fit import fit

SHAPE = (256, 256)


def stripes(level=0.05, seed=1, shape=SHAPE, **options):
    return simulate_stripes(shape, level, seed=seed, **options)


@pytest.mark.parametrize("direction", ["vertical", "horizontal"])
@pytest.mark.parametrize(("length", "left"), [(math.inf, 0.25), (100, 0.45), (40, 0.55)])
def test_auto_finds_the_direction_and_the_length(direction, length, left):
    image = scene() + stripes(direction=direction, length=length)
    result, found = destriped(image)
    (family,) = found.families
    (layer,) = family.layers
    assert family.direction == direction
    assert getattr(layer, "length", math.inf) == pytest.approx(length, rel=0.25)
    assert layer.zero is None
    assert rms(result - scene() - (image - scene()).mean()) < left * 0.05
    assert result.mean() == pytest.approx(image.mean(), abs=1e-4)


def test_auto_takes_both_directions():
    result, _ = destriped(scene() + stripes() + stripes(seed=2, direction="horizontal"))
    assert (result - scene()).std() < 0.018


@pytest.mark.parametrize(
    "levels",
    [
        0.1 * (-1.0) ** np.arange(256),
        0.05 * np.sin(np.arange(256) / 2),
        stripes(0.15)[0] * (np.random.default_rng(0).random(256) < 0.2),
        stripes(0.3)[0] * (np.random.default_rng(0).random(256) < 0.06),
    ],
    ids=["alternating", "periodic", "sparse", "rare"],
)
def test_stripes_need_not_be_gaussian(levels):
    result, _ = destriped(scene() + levels)
    assert (result - scene()).std() < 0.3 * levels.std()


@pytest.mark.parametrize(("zero", "scale"), [(0, 1), (-1000, 4000), (0, 1e-6)])
def test_gains_are_divided_out_on_any_scale(zero, scale):
    image = zero + scale * scene() * (1 + stripes(0.1))
    result, found = destriped(image, zero=zero)
    assert found.families[0].layers[0].zero == zero
    assert ((result - zero) / scale - scene()).std() < 0.016
    assert result.mean() == pytest.approx(image.mean(), abs=1e-4 * scale)


def test_a_door_frame_stays():
    clean = noisy(0.3 * scene(), 0.01)
    clean[:, 90:150] += 0.4
    result, _ = destriped(clean + stripes(0.02))
    step = np.diff((result - clean).mean(0))[[89, 149]]
    assert np.abs(step).max() < 0.04
    assert (result - clean).std() < 0.008


@pytest.mark.parametrize("level", [0, 0.03])
def test_dead_columns_are_filled(level):
    image = scene() + stripes(level)
    image[:, [40, 41]], image[:, 130] = 0, 1
    image[:, 200] = np.random.default_rng(0).normal(0.5, 2, 256)
    result, found = destriped(image)
    assert found.families[0].dead == (40, 41, 130, 200)
    assert str(found.families[0]).endswith("4 dead")
    between = (scene()[:, [39, 129, 199]] + scene()[:, [42, 131, 201]]) / 2
    assert rms(result[:, [40, 130, 200]] - between) < 0.03


def test_a_clipped_highlight_gets_no_stripes():
    clean = scene()
    clean[30:90, 150:230] = 2
    result, _ = destriped((clean + stripes()).clip(0, 1))
    assert (result[30:90, 153:227] == 1).all()
    assert (result - clean.clip(0, 1)).std() < 0.015


def test_grey_stripes_leave_the_colours_and_those_of_one_channel_leave_the_others():
    clean = np.moveaxis(data.astronaut()[::2, ::2], 2, 0) / 255
    error = destriped(clean + stripes())[0] - clean
    assert error.std() < 0.02
    assert (error - error.mean(0)).std() < 0.005
    error = destriped(clean + stripes() * np.array([0, 1, 0])[:, None, None])[0] - clean
    assert error[1].std() < 0.02
    assert error[[0, 2]].std() < 0.003


@pytest.mark.parametrize("length", [math.inf, 100])
def test_an_empty_channel_stays_empty_and_hinders_nothing(length):
    image = np.stack([(scene() + stripes(length=length)).clip(0), np.zeros(SHAPE)])
    result, _ = destriped(image)
    assert (result[0] - scene()).std() < 0.024
    assert not result[1].any()


def rms_without_nan(values):
    return np.sqrt(np.nanmean(np.square(values)))


@pytest.mark.parametrize("length", [math.inf, 100])
def test_hidden_pixels_stay_hidden_and_spread_nowhere(length):
    image = scene() + stripes(length=length)
    image[100:180, :70] = image[:, 222] = image[7] = np.nan
    image[np.random.default_rng(0).random(SHAPE) < 0.05] = np.nan
    result, _ = destriped(image)
    assert np.array_equal(np.isnan(result), np.isnan(image))
    assert rms_without_nan(result - scene()) < 0.022


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("direction", ["auto", "vertical", "rings"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (5, 7), (24, 33)])
@pytest.mark.parametrize("spread", [0, 1, np.nan])
def test_tiny_flat_and_hidden_pages(direction, shape, spread):
    image = spread * noisy(np.zeros(shape), 1)
    result, _ = destriped(image, direction)
    assert np.array_equal(np.isfinite(result), np.isfinite(image))
    assert not (np.abs(result - image) > 4 * spread).any()


def test_a_shared_pattern_is_estimated_from_all_pages():
    cleans = [noisy(np.roll(scene()[64:128], 37 * k, axis=1), 0.05, k) for k in range(12)]
    pattern = stripes(shape=(64, 256))
    pages = [page(clean + pattern) for clean in cleans]
    together, alone = (fit(each, "auto") for each in (pages, pages[:1]))
    errors = [(each.remove(pages[0].channels) - cleans[0]).std() for each in (together, alone)]
    assert errors[0] < 0.7 * errors[1]


def test_stripes_that_differ_between_pages_need_whole_columns():
    pages = [page(scene() + stripes(seed=seed) + stripes(seed=9)) for seed in range(3)]
    found = fit(pages, "auto")
    assert found.halo[0] is None
    assert all((found.remove(each.channels) - scene()).std() < 0.017 for each in pages)


@pytest.mark.parametrize(("direction", "length"), [("vertical", 50), ("horizontal", math.inf)])
def test_a_box_with_its_halo_matches_the_whole_page(direction, length):
    image = data.camera() / 255 + stripes(shape=(512, 512), direction=direction, length=length)
    image[251] = 0.5
    whole, found = destriped(image)
    found = pickle.loads(pickle.dumps(found))
    down, across = found.halo
    top, left = 251 - down, 233 - across
    assert min(top, left) > 0
    box = page(image[top : 301 + down, left : 283 + across]).channels
    part = found.remove(box, (top, left))[0, down : down + 50, across : across + 50]
    assert np.abs(part - whole[251:301, 233:283]).max() < 0.5 / 255


def test_little_is_read_of_a_huge_stack():
    levels, pixels = stripes(shape=(1, 8000))[0], []

    class Page:
        shape = (50_000, 8000)

        def read(self, box):
            rows, columns = np.ogrid[box]
            pixels.append(rows.size * columns.size)
            return page(np.sin(rows / 90) + levels[columns]).channels

    found = fit([Page()] * 1000, "vertical", zero=5)
    assert sum(pixels) < 7e6
    box = Page().read(np.s_[40_000:40_050, 7000:7300])
    assert found.remove(box, (40_000, 7000)).std(axis=2).max() < 0.015


def test_real_sinograms(test_data):
    neutron, tooth = (
        tifffile.imread(test_data / "fields/stripes" / name).astype(np.float32)
        for name in ("neutron_sinogram.tif", "tooth_sinogram_0.tif")
    )
    for sinogram in neutron, tooth:
        profiles = (each.mean(0) for each in (sinogram, destriped(sinogram)[0]))
        before, after = (rms(each - ndimage.median_filter(each, 5)) for each in profiles)
        assert after < 0.25 * before
