"""The solver against published values, the convergence theorem and other solvers."""

import numpy as np
import pytest
from scipy import optimize, sparse

import tl1cli
from tests.helpers.files import read
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy, photo
from tl1cli import ConvergenceWarning

TIGHT = {"tol_outer": 1e-9, "max_outer": 20000}


def objective(u, f, a, mu):
    """With periodic boundaries."""
    steps = np.abs([np.roll(u, -1, axis) - u for axis in (0, 1)])
    return mu / 2 * np.sum((u - f) ** 2) + np.sum((a + 1) * steps / (a + steps))


def difference_matrix(side):
    forward = sparse.eye(side - 1, side, 1) - sparse.eye(side - 1, side)
    along = [sparse.kron(sparse.eye(side), forward), sparse.kron(forward, sparse.eye(side))]
    return sparse.vstack(along).toarray()


def test_check_value_as_published(test_data):
    clean = read(test_data / "paper/peppers.png")
    f = noisy(clean, 0.1)
    result = tl1cli.solve(f, a=1, mu=25, eta=4.4, beta=50, paper=True)
    assert (result.outer_iterations, result.inner_iterations) == (15, 150)
    assert objective(result.image, f, 1, 25) == pytest.approx(11633.34, abs=0.005)
    assert decibels(result.image, clean) == pytest.approx(28.240, abs=0.0005)


def test_check_value_converged(test_data):
    clean = read(test_data / "paper/peppers.png")
    f = noisy(clean, 0.1)
    u = tl1cli.denoise(f, a=1, mu=25, eta=4.4, beta=50, boundary="periodic", tol_outer=2e-6)
    assert objective(u, f, 1, 25) == pytest.approx(11540.95, abs=0.005)
    assert decibels(u, clean) == pytest.approx(28.199, abs=0.0005)


@pytest.mark.parametrize("options", [{"paper": True}, {"paper": True, "max_inner": 1}, {}])
def test_does_not_stop_at_the_first_step_which_returns_the_input(options):
    f = noisy(photo(48), 0.1)
    assert np.std(tl1cli.denoise(f, a=1, mu=25, **options) - f) > 0.02


def test_objective_falls_by_the_theorem_with_accurate_inner_solves(backend):
    f, accurate = noisy(photo(32), 0.1), {"tol_inner": 1e-7, "max_inner": 2000}
    result = tl1cli.solve(f, a=0.3, mu=30, backend=backend, history=True, **accurate)
    values = np.array([step.objective for step in result.history])
    assert len(values) > 10
    assert np.diff(values).max() < 1e-6 * values[0]
    assert values[-1] < 0.9 * values[0]


@pytest.mark.parametrize(("a", "mu"), [(1, 25), (0.3, 30)])
@pytest.mark.parametrize("max_inner", [1, 10])
def test_limit_is_stationary(backend, a, mu, max_inner):
    """Some subgradient p of the penalty at D u must give mu (u - f) + D^T p = 0."""
    f, matrix = noisy(photo()[40:54, 60:74], 0.1), difference_matrix(14)
    u = tl1cli.denoise(f, a=a, mu=mu, backend=backend, max_inner=max_inner, **TIGHT)
    steps = matrix @ u.ravel()
    flat, slope = np.abs(steps) < 1e-4, (a + 1) / a
    gradient = np.sign(steps) * a * (a + 1) / (a + np.abs(steps)) ** 2
    rest = mu * (u - f).ravel() + matrix[~flat].T @ gradient[~flat]
    fit = optimize.lsq_linear(matrix[flat].T, -rest, bounds=(-slope, slope), method="bvls")
    assert 0 < flat.mean() < 1
    assert np.abs(fit.fun).max() < 2e-3 * slope


@pytest.mark.parametrize("model", [{"method": "tv"}, {"a": 10000}])
def test_tv_and_large_a_match_a_dual_least_squares_solver(backend, model):
    f, matrix, mu = noisy(photo()[40:54, 60:74], 0.1), difference_matrix(14), 12
    dual = optimize.lsq_linear(matrix.T, f.ravel(), bounds=(-1 / mu, 1 / mu), method="bvls")
    found = tl1cli.denoise(f, mu=mu, backend=backend, **model, **TIGHT)
    np.testing.assert_allclose(found.ravel(), -dual.fun, atol=1e-4)


@pytest.mark.parametrize(
    ("sigma", "a", "mu"), [(0.1, 1, 25), (0.1, 1, 12), (0.1, 1e4, 12), (0.03, 0.6, 170)]
)
def test_default_tolerances_end_near_the_converged_result(backend, sigma, a, mu):
    clean = photo(128)
    f = noisy(clean, sigma)
    converged = tl1cli.denoise(f, a=a, mu=mu, tol_outer=2e-5, max_outer=5000)
    found = tl1cli.denoise(f, a=a, mu=mu, backend=backend)
    assert decibels(found, clean) == pytest.approx(decibels(converged, clean), abs=0.05)


def test_stays_stable_at_large_beta(backend):
    f = noisy(photo(48), 0.1)
    assert tl1cli.solve(f, method="tv", mu=10, beta=100, tol_outer=2e-5, backend=backend).converged


def test_reaching_the_cap_is_reported(backend):
    with pytest.warns(ConvergenceWarning, match="cap of 3 outer"):
        result = tl1cli.solve(noisy(photo(32), 0.1), a=1, mu=25, max_outer=3, backend=backend)
    assert (result.converged, result.outer_iterations) == (False, 3)


def test_a_huge_beta_is_not_mistaken_for_convergence(backend):
    with pytest.warns(ConvergenceWarning, match="cap of 50"):
        tl1cli.denoise(noisy(photo(32), 0.1), a=1, mu=25, beta=1e9, max_outer=50, backend=backend)


@pytest.mark.parametrize(
    "model",
    [{"a": 1, "mu": 25}, {"method": "tv", "mu": 15}, {"method": "mcp", "gamma": 1, "mu": 15}],
)
@pytest.mark.parametrize(
    "steps", [{"beta": 5000}, {"eta": 500}, {"beta": 5000, "max_inner": 10}], ids=str
)
def test_converged_means_the_same_whatever_the_length_of_the_steps(model, steps):
    f = noisy(photo(48), 0.1)
    usual = tl1cli.solve(f, **model, tol_outer=1e-6, max_outer=3000, history=True)
    short = tl1cli.solve(f, **model, **steps, max_outer=5000, history=True)
    assert short.converged
    assert short.history[-1].objective < 1.005 * usual.history[-1].objective


def test_a_given_tolerance_stops_short_steps_as_before_but_they_have_not_converged(backend):
    f = noisy(photo(48), 0.1)
    options = {"a": 1, "mu": 25, "beta": 5000, "backend": backend}
    with pytest.warns(ConvergenceWarning, match="where --tol-outer stopped it.*175 times shorter"):
        stopped = tl1cli.solve(f, **options, tol_outer=1e-3, history=True)
    tested = [max(step.change, step.residual) for step in stopped.history[7::8]]
    assert not stopped.converged
    assert tested[-1] <= 1e-3 < min(tested[:-1])


def test_steps_that_are_rounded_away_have_not_converged(backend):
    with pytest.warns(ConvergenceWarning, match="lower those"):
        result = tl1cli.solve(
            np.float32(noisy(photo(32), 0.1)), a=1, mu=25, beta=1e12, backend=backend
        )
    assert not result.converged


def test_the_short_steps_of_a_tiny_a_are_not_mistaken_for_rounding_error(backend):
    f = np.float32(noisy(photo(32), 0.1))
    with pytest.warns(ConvergenceWarning, match="cap of 50"):
        tl1cli.denoise(f, a=1e-4, mu=25, max_outer=50, backend=backend)


def test_a_tolerance_below_rounding_error_is_met_at_rounding_error(backend):
    f = np.float32(noisy(photo(32), 0.1))
    assert tl1cli.solve(f, a=1, mu=25, tol_outer=1e-9, backend=backend).converged


def test_eta_defaults_to_just_above_rho_and_warns_below():
    f = noisy(photo(32), 0.1)
    assert tl1cli.solve(f, a=1, mu=25).eta == pytest.approx(4.4)
    with pytest.warns(ConvergenceWarning, match="no longer guaranteed"):
        tl1cli.denoise(f, a=1, mu=25, eta=1)


def test_history_has_every_step_and_does_not_change_the_result(backend):
    f = noisy(photo(48), 0.1)
    plain = tl1cli.solve(f, a=1, mu=25, backend=backend)
    recorded = tl1cli.solve(f, a=1, mu=25, backend=backend, history=True)
    assert [s.iteration for s in recorded.history] == list(range(1, plain.outer_iterations + 1))
    np.testing.assert_allclose(recorded.image, plain.image, atol=1e-6)


def test_only_periodic_boundaries_couple_opposite_edges():
    f = np.tile(np.repeat([0.0, 0.5, 1.0], 8), (6, 1))
    reflect, periodic = (
        tl1cli.denoise(f, method="tv", mu=5, boundary=boundary, backend="numpy", **TIGHT)[0, 0]
        for boundary in ("reflect", "periodic")
    )
    # Each edge lifts the 8 dark pixels of a row by 1 / (8 mu).
    assert (reflect, periodic) == pytest.approx((1 / 40, 2 / 40))
