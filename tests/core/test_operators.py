import numpy as np
import pytest

from tl1cli.core.differences import Differences
from tl1cli.core.image_update import ImageUpdate

pytestmark = [
    pytest.mark.parametrize("boundary", ["reflect", "periodic"]),
    pytest.mark.parametrize("order", [1, 2]),
    pytest.mark.parametrize("shape", [(1, 1), (1, 6), (5, 1), (2, 2), (7, 4), (6, 9)]),
]


def dense(shape, boundary, order):
    """D as a matrix, from Kronecker products."""

    def forward(n):
        matrix = np.roll(np.eye(n), 1, axis=1) - np.eye(n)
        if boundary == "reflect":
            matrix[-1] = 0
        return matrix

    dx, dy = (
        np.kron(np.eye(shape[0]), forward(shape[1])),
        np.kron(forward(shape[0]), np.eye(shape[1])),
    )
    return np.vstack([dx, dy] if order == 1 else [dx, dy, -dx.T @ dx, -dy.T @ dy, dy @ dx])


def test_differences_match_their_matrix(shape, boundary, order):
    u = np.random.default_rng(0).standard_normal(shape)
    found = Differences(boundary, order).apply(u)
    np.testing.assert_allclose(found.ravel(), dense(shape, boundary, order) @ u.ravel(), atol=1e-12)


def test_adjoint_by_inner_products(shape, boundary, order):
    rng, differences = np.random.default_rng(1), Differences(boundary, order)
    u = rng.standard_normal(shape)
    d = rng.standard_normal(differences.apply(u).shape)
    assert np.vdot(differences.apply(u), d) == pytest.approx(np.vdot(u, differences.adjoint(d)))


def test_image_update_matches_a_dense_solve(shape, boundary, order):
    rng, matrix, mu, beta = np.random.default_rng(2), dense(shape, boundary, order), 3.0, 7.0
    f, target = rng.standard_normal(shape), rng.standard_normal(len(matrix))
    expected = np.linalg.solve(
        mu * np.eye(f.size) + beta * matrix.T @ matrix, mu * f.ravel() + beta * matrix.T @ target
    )
    found = ImageUpdate(f, Differences(boundary, order), mu, beta)(target.reshape(-1, *shape))
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-12)
