import numpy as np
import pytest

from tests.helpers.operators import dense, weights_for
from tl1cli.core.differences import Differences
from tl1cli.core.image_update import ImageUpdate

pytestmark = [
    pytest.mark.parametrize("boundary", ["reflect", "periodic"]),
    pytest.mark.parametrize("order", [1, 2]),
    pytest.mark.parametrize(
        "shape", [(1, 1), (1, 6), (5, 1), (2, 2), (7, 4), (1, 3, 2), (4, 3, 5)]
    ),
]


def test_image_update_matches_a_dense_solve(shape, boundary, order):
    rng, matrix, mu, beta = np.random.default_rng(2), dense(shape, boundary, order), 3.0, 7.0
    f, target = rng.standard_normal(shape), rng.standard_normal(len(matrix))
    expected = np.linalg.solve(
        mu * np.eye(f.size) + beta * matrix.T @ matrix, mu * f.ravel() + beta * matrix.T @ target
    )
    found = ImageUpdate(f, Differences(boundary, order, weights_for(shape)), mu, beta)(
        target.reshape(-1, *shape)
    )
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-12)
