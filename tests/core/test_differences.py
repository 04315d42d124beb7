"""The differences and their adjoint, against dense matrices."""

import numpy as np
import pytest

from tests.helpers.operators import dense, weights_for
from tl1cli.core.differences import Differences

pytestmark = [
    pytest.mark.parametrize("boundary", ["reflect", "periodic"]),
    pytest.mark.parametrize("order", [1, 2]),
    pytest.mark.parametrize(
        "shape", [(1, 1), (1, 6), (5, 1), (2, 2), (7, 4), (1, 3, 2), (4, 3, 5)]
    ),
]


def test_differences_match_their_matrix(shape, boundary, order):
    u = np.random.default_rng(0).standard_normal(shape)
    found = Differences(boundary, order, weights_for(shape)).apply(u)
    np.testing.assert_allclose(found.ravel(), dense(shape, boundary, order) @ u.ravel(), atol=1e-12)


def test_adjoint_by_inner_products(shape, boundary, order):
    rng, differences = np.random.default_rng(1), Differences(boundary, order, weights_for(shape))
    u = rng.standard_normal(shape)
    d = rng.standard_normal(differences.apply(u).shape)
    assert np.vdot(differences.apply(u), d) == pytest.approx(np.vdot(u, differences.adjoint(d)))
