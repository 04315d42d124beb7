"""A data weight for each pixel, in both backends."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from tests.helpers.operators import dense
from tl1cli.core import kernels
from tl1cli.core.solver import AdmmSolver
from tl1cli.settings import Settings

BACKENDS = ["numpy", "native"] if kernels.available() else ["numpy"]


def problem(shape):
    rng = np.random.default_rng(0)
    return rng.normal(0, 0.1, shape) + (np.arange(shape[-1]) > 2), rng.uniform(0.25, 4, shape)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("max_inner", [1, 3])
@pytest.mark.parametrize("shape", [(1, 7), (6, 5), (3, 34), (3, 4, 5)])
def test_weighted_tv_matches_a_dense_solve_of_its_dual(backend, max_inner, shape):
    f, weights = problem(shape)
    axes = (0.4, 1, 1) if len(shape) == 3 else (1, 1)
    matrix, roots = dense(shape, "reflect", 1), np.sqrt(20 * weights.ravel())
    if len(shape) == 3:
        matrix[: f.size] /= 1.5  # `dense` stretches x, which the kernel cannot
    dual = lsq_linear((matrix / roots).T, roots * f.ravel(), (-1, 1), "bvls", tol=1e-12).x
    settings = Settings(method="tv", mu=20, tol_outer=1e-7, backend=backend, max_inner=max_inner)
    found = AdmmSolver.of(settings, axes).with_data_weights(weights)(f).image
    np.testing.assert_allclose(found.ravel(), f.ravel() - matrix.T @ dual / roots**2, atol=2e-4)


@pytest.mark.parametrize("backend", BACKENDS)
def test_an_even_weight_is_a_factor_on_mu(backend):
    f, _ = problem((9, 21))
    weighted, plain = (
        AdmmSolver.of(Settings(a=2, mu=mu, tol_outer=1e-6, backend=backend)) for mu in (10, 25)
    )
    found = weighted.with_data_weights(np.full(f.shape, 2.5))(f, history=True)
    wanted = plain(f, history=True)
    np.testing.assert_allclose(found.image, wanted.image, atol=1e-4)
    assert found.record.history[-1].objective == pytest.approx(
        wanted.record.history[-1].objective, rel=1e-3
    )
