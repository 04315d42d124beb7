"""Halving and doubling, against scikit-image and against what they must keep."""

import numpy as np
import pytest
from skimage.transform import downscale_local_mean

from tl1cli.core import halving

SHAPES = [(1, 1), (1, 6), (7, 2), (9, 13), (32, 70)]


def test_a_half_holds_the_means_of_four(rng):
    pages = rng.random((3, 10, 14))
    np.testing.assert_allclose(halving.halved(pages), downscale_local_mean(pages, (1, 2, 2)))


def test_doubling_keeps_every_mean_and_any_parabola(rng):
    half = rng.random((5, 7))
    np.testing.assert_allclose(halving.halved(halving.doubled(half, (10, 14))), half)
    y, x = np.indices((12, 16))
    bowl = 1.0 * (y - 3) ** 2 + 2 * x * x - x * y
    np.testing.assert_allclose(
        halving.doubled(halving.halved(bowl), bowl.shape)[2:-2, 2:-2], bowl[2:-2, 2:-2], atol=1e-9
    )


def rebuilt(page, denoised, limits, dtype):
    out = np.empty(page.shape, dtype)
    halving.rebuild(page, halving.halved(page), denoised, limits, out)
    return out


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", SHAPES)
def test_without_noise_a_page_comes_back(shape, dtype, rng):
    page = rng.random(shape)
    half = halving.halved(page)
    np.testing.assert_allclose(rebuilt(page, half, 0 * half + 1e-9, dtype), page, atol=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_kernel_agrees_with_numpy(shape, rng):
    page = rng.normal(size=shape)
    denoised, limits = rng.uniform(0.1, 2, (2, *halving.halved(page).shape))
    single, double = (rebuilt(page, denoised, limits, dtype) for dtype in (np.float32, np.float64))
    np.testing.assert_allclose(single, double, atol=1e-5)


def test_fine_values_go_by_the_garrote():
    checks = np.indices((8, 8)).sum(axis=0) % 2 * 2.0 - 1  # its half is 0
    zero, limits = np.zeros((4, 4)), np.ones((4, 4))
    np.testing.assert_array_equal(rebuilt(0.9 * checks, zero, limits, np.float32), 0)
    np.testing.assert_allclose(rebuilt(2 * checks, zero, limits, np.float32), 1.5 * checks)
