from functools import cache

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, transform

from tests.helpers.measures import rms
from tests.helpers.pictures import noisy
from tests.helpers.stripes import destriped, scene
from tl1cli.noise.stripe_simulation import simulate_stripes

ANGLES = np.arange(180)


@cache
def sinogram():
    return transform.radon(transform.rescale(data.shepp_logan_phantom(), 0.4), ANGLES).T


def reconstructed(paths):
    return transform.iradon(paths.T, ANGLES)


@pytest.mark.parametrize("corner", [(0, 0), (31, 12)])
def test_rings_go_and_their_centre_is_found(corner):
    crop = np.s_[corner[0] :, corner[1] :]
    clean = reconstructed(sinogram())[crop]
    image = reconstructed(sinogram() + simulate_stripes(sinogram().shape, 0.5, seed=1))[crop]
    result, found = destriped(image, "rings")
    assert found.polar.centre == pytest.approx(np.subtract(80, corner), abs=0.3)
    assert found.halo == (None, None)
    assert rms(result - clean) < 0.55 * rms(image - clean)


def test_the_ring_of_a_dead_column_is_filled():
    faulty = sinogram().copy()
    faulty[:, 55] = 0
    clean, image = reconstructed(sinogram()), reconstructed(faulty)
    assert rms(destriped(image, "rings")[0] - clean) < 0.5 * rms(image - clean)


def test_fine_grain_and_a_tube_around_the_centre_stay():
    radius = np.hypot(*np.indices((160, 160)) - 79.5)
    grain = np.random.default_rng(0).normal(0, 0.05, radius.shape)
    tube = np.clip(4.5 - np.abs(radius - 60), 0, 1)
    rings = np.interp(radius, np.arange(0, 120, 1.5), simulate_stripes((1, 80), 0.03, seed=1)[0])
    result, _ = destriped(tube + grain + rings, "rings")
    assert np.sum((result - tube) * grain) / np.sum(grain**2) > 0.93
    assert result[tube == 1].mean() > 0.95
    error = result - tube - grain
    assert np.abs(error).max() < 0.15
    assert rms(error[np.abs(radius - 60) > 8]) < 0.6 * rms(rings)


def coated_rod():
    """(slice, the pixels of its coating): a rod, with a coating and a wall around the axis."""
    radius = np.hypot(*np.indices((160, 160)) - 80)
    rod = (radius < 70) + 0.15 * (np.abs(radius - 35) < 2) + 0.5 * (np.abs(radius - 55) < 1.5)
    return ndimage.gaussian_filter(rod, 0.7), np.abs(radius - 35) < 1


WITHOUT_RINGS = {
    "photograph": scene,
    "coins": lambda: data.coins()[:200, :200] / 255,
    "text": lambda: data.page() / 255,
    "slice": lambda: reconstructed(sinogram()),
    "coated rod": lambda: coated_rod()[0],
    "small and blank": lambda: np.zeros((40, 40)),
}


@pytest.mark.parametrize("sigma", [0, 0.03])
@pytest.mark.parametrize("name", WITHOUT_RINGS)
def test_no_rings_are_found_where_there_are_none(name, sigma):
    assert destriped(noisy(WITHOUT_RINGS[name](), sigma), "rings")[1] is None


@pytest.mark.parametrize("degrees", [180, 360])
def test_rings_go_and_a_coating_around_the_axis_stays(degrees):
    rod, is_coating = coated_rod()
    angles = np.linspace(0, degrees, 240, endpoint=False)
    paths = noisy(transform.radon(rod * (rod > 1e-3), angles).T, 0.3)
    errors = simulate_stripes(paths.shape, 0.2, seed=1)
    clean, image = (transform.iradon(each.T, angles) for each in (paths, paths + errors))
    result, _ = destriped(image, "rings")
    assert result[is_coating].mean() == pytest.approx(clean[is_coating].mean(), abs=0.015)
    assert rms(result - clean) < 0.9 * rms(image - clean)


def test_one_faulty_element_is_enough():
    paths = noisy(sinogram(), 0.1)
    clean = reconstructed(paths)
    paths[:, 55] += 3
    image = reconstructed(paths)
    assert rms(destriped(image, "rings")[0] - clean) < 0.7 * rms(image - clean)
