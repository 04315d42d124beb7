"""Parts and channels of an image that differ from the rest do as well as by themselves."""

import numpy as np
import pytest
from skimage import data

import tl1cli
from benchmarks import drawings
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy, photo

CLEAN = 0.1 + 0.8 * photo(160)
PICTURE = noisy(CLEAN, 0.06)


@pytest.mark.parametrize(("level", "sigma"), [(0.1, 0.008), (0.5, 0.06)], ids=["quiet", "noisy"])
@pytest.mark.parametrize("left", [200, 620], ids=["in a tile", "across two"])
def test_a_picture_on_a_large_ground(level, sigma, left):
    place = np.s_[300:460, left : left + 160]
    page = np.float32(noisy(np.full((900, 1400), level), sigma, seed=1))
    page[place] = PICTURE
    found = tl1cli.solve(page, noise_map=True)
    assert found.regions
    assert decibels(found.image[place], CLEAN) > decibels(tl1cli.denoise(PICTURE), CLEAN) - 0.5
    assert np.median(found.noise_map[place]) == pytest.approx(0.06, rel=0.1)
    assert found.image[600:].std() < 0.1 * sigma


@pytest.mark.parametrize("pages", [1, 12])
@pytest.mark.parametrize("radius", [36, 64])
def test_a_head_in_loud_air(rng, pages, radius):
    _, y, x = np.indices((pages, 144, 144))
    head = np.hypot(y - 72, x - 72) < radius
    tissue = 0.45 + 0.2 * np.tanh(3 * np.sin(x / 4) * np.sin(y / 5))
    scan = noisy(tissue, 0.02)
    alone = tl1cli.denoise(scan, mask=head, volume=True)
    in_air = np.where(head, scan, rng.uniform(0, 1, scan.shape))
    found = tl1cli.solve(in_air, volume=True, noise_map=True)
    assert decibels(found.image[head], tissue[head]) > decibels(alone[head], tissue[head]) - 0.5
    assert np.median(found.noise_map[head]) == pytest.approx(0.02, rel=0.15)


@pytest.mark.parametrize("gaps", [0, 0.005])
def test_a_quiet_subject_is_covered_despite_its_texture_and_gaps(rng, gaps):
    clean = data.astronaut()[80:336:2, 120:376:2].mean(axis=2) / 255
    place = np.s_[100:228, 123:251]
    page = noisy(np.full((384, 384), 0.5), 0.16, seed=1)
    page[place] = noisy(clean, 0.02)
    page[rng.random(page.shape) < gaps] = np.nan
    error = np.nanstd(tl1cli.denoise(page)[place] - clean)
    assert error < 1.12 * np.nanstd(tl1cli.denoise(page[place]) - clean)


def test_even_noise_and_a_given_level_make_no_regions():
    assert not tl1cli.solve(noisy(np.tile(CLEAN, (5, 5)), 0.06)).regions
    page = noisy(np.zeros((700, 700)), 0.008)
    page[:160, :160] = PICTURE
    assert tl1cli.solve(page).regions
    assert not tl1cli.solve(page, sigma=0.01).regions


def test_the_edges_of_a_drawing_make_no_region():
    assert tl1cli.solve(noisy(drawings.blobs(12), 0.03)).regions == 0
