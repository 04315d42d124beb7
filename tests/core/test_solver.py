"""The solver on three axes, and with extreme settings."""

import numpy as np
import pytest
from scipy import optimize

from tests.helpers.operators import dense, weights_for
from tl1cli.core.solver import AdmmSolver
from tl1cli.errors import UsageError
from tl1cli.settings import Settings

TIGHT = {"tol_outer": 1e-9, "max_outer": 20000, "backend": "numpy"}
VOLUME = np.random.default_rng(0).random((4, 5, 6))


def test_weighted_tv_matches_a_dual_least_squares_solver():
    matrix, mu = dense(VOLUME.shape, "reflect", 1), 12
    dual = optimize.lsq_linear(matrix.T, VOLUME.ravel(), bounds=(-1 / mu, 1 / mu), method="bvls")
    solver = AdmmSolver.of(Settings(method="tv", mu=mu, **TIGHT), weights_for(VOLUME.shape))
    np.testing.assert_allclose(solver(VOLUME).image.ravel(), -dual.fun, atol=1e-6)


def test_a_flat_image_converges_under_a_large_beta(backend):
    """Nothing is removed from it, so no tolerance that is a share of |u - f| can be met."""
    solver = AdmmSolver.of(Settings(a=1, mu=25, beta=500, backend=backend))
    assert solver(np.full((16, 16), 0.3, np.float32)).record.converged


def test_a_huge_eta_gets_the_same_tolerance_as_a_large_one():
    large, huge = (AdmmSolver.of(Settings(a=1, mu=25, eta=eta)) for eta in (1e3, 1e100))
    assert huge.scheme.tol_outer == large.scheme.tol_outer


def test_l1_minus_l2_stops_although_its_prox_keeps_jumping(backend):
    f = np.random.default_rng(0).normal(0, 0.1, (32, 32))
    solver = AdmmSolver.of(Settings(method="l1-l2", alpha=0.5, mu=15, backend=backend))
    assert solver(f).record.converged


def test_a_weight_of_zero_leaves_the_pages_to_themselves():
    settings = Settings(a=2, mu=20, **TIGHT)
    pages = [AdmmSolver.of(settings)(page).image for page in VOLUME]
    np.testing.assert_allclose(AdmmSolver.of(settings, (0, 1, 1))(VOLUME).image, pages, atol=1e-6)


@pytest.mark.parametrize(
    "model", [{"method": "l1-l2", "alpha": 0.5}, {"method": "log-tv", "a": 1, "curvature": 0.1}]
)
def test_a_method_without_a_3d_form_says_so(model):
    with pytest.raises(UsageError, match="no 3-D form"):
        AdmmSolver.of(Settings(mu=20, **model), (1, 1, 1))
