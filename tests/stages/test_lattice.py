import numpy as np
import pytest

import tl1cli
from tests.helpers.faint import ANGLES, LATTICE
from tests.helpers.measures import decibels

Y, X = np.indices((160, 160))


@pytest.mark.parametrize("method", ["tl1", "auto"])
@pytest.mark.parametrize("sigma", [3, 15])
def test_a_lattice_is_denoised_and_keeps_a_missing_atom(rng, method, sigma):
    atom = np.unravel_index(np.argmax(LATTICE * (np.hypot(Y - 80, X - 80) < 6)), Y.shape)
    clean = 128 + LATTICE - 110 * np.exp(-((Y - atom[0]) ** 2 + (X - atom[1]) ** 2) / 3)
    image = np.float32(rng.normal(clean, sigma))
    found = tl1cli.solve(image, method=method, noise_map=True)
    assert decibels(found.image, clean) > decibels(image, clean) + 6
    assert found.image[atom] == pytest.approx(clean[atom], abs=40)
    assert np.median(found.noise_map) == pytest.approx(sigma, rel=0.2)


def test_hidden_pixels_do_not_hide_a_lattice(rng):
    image = np.float32(rng.normal(LATTICE, 8))
    image[::37, ::41] = np.nan
    result = tl1cli.denoise(image)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))
    assert np.nanstd(result - LATTICE) < 4


def test_a_crystal_of_many_small_grains_is_denoised(rng):
    angles = rng.uniform(0, np.pi, (7, 7))[Y // 24, X // 24] + ANGLES[:, None, None]
    clean = 25 * np.cos(2 * np.pi / 4.3 * (X * np.cos(angles) + Y * np.sin(angles))).sum(axis=0)
    result = tl1cli.denoise(np.float32(rng.normal(clean, 15)))
    assert np.std(result - clean) < 12
