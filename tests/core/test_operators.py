"""The operators of the data term, against dense matrices, SciPy and Pillow."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from tests.helpers.operators import each_operator, matrix_of, random
from tl1cli.core.operators import Blur, Reduction


@each_operator
def test_adjoint_by_inner_products(shape, operator):
    u = random(*shape)
    samples = random(*operator.apply(u).shape, seed=3)
    assert np.vdot(operator.apply(u), samples) == pytest.approx(
        np.vdot(u, operator.adjoint(samples))
    )


@pytest.mark.parametrize("size", [(3, 5), (4, 2)])
def test_blur_is_scipys_convolution(size):
    u, psf = random(7, 8), random(*size, seed=1)
    np.testing.assert_allclose(Blur(psf, u.shape).apply(u), ndimage.convolve(u, psf, mode="wrap"))


@pytest.mark.parametrize("scale", [2, 3, 4])
def test_reduction_is_pillows_bicubic_away_from_the_edges(scale):
    u = random(36, 48).astype(np.float32)
    small = Image.fromarray(u).resize((48 // scale, 36 // scale), Image.Resampling.BICUBIC)
    found = Reduction(scale).apply(u)
    np.testing.assert_allclose(found[2:-2, 2:-2], np.asarray(small)[2:-2, 2:-2], atol=1e-6)


@each_operator
def test_pull_matches_a_dense_solve(shape, operator):
    sampling, r = matrix_of(operator.sampling.apply, shape), random(*shape)
    normal = 5 * sampling.T @ sampling
    expected = np.linalg.solve(normal + np.eye(r.size), normal @ r.ravel())
    np.testing.assert_allclose(operator.sampling.pull(5)(r).ravel(), expected, atol=1e-12)
