"""The ADMM with an operator, against dense matrices."""

import numpy as np
import pytest
from scipy import optimize

from tests.helpers.operators import (
    CASES,
    dense,
    each_operator,
    matrix_of,
    model_of,
    random,
    scheme_of,
)
from tl1cli.core.admm import minimise
from tl1cli.core.penalties import L1, TL1
from tl1cli.core.split_update import SplitUpdate


@each_operator
def test_repeated_image_updates_match_a_dense_solve(shape, operator):
    model, f = model_of(L1(), shape, operator), random(*shape)
    a, d = matrix_of(operator.apply, shape), dense(shape, model.boundary, 1)
    target = random(len(d), seed=4)
    data = operator.sampling.apply(f).ravel()
    expected = np.linalg.solve(40 * a.T @ a + 7 * d.T @ d, 40 * a.T @ data + 7 * d.T @ target)
    update = SplitUpdate(f, f, model, scheme_of())
    *_, found = (update(target.reshape(-1, *shape)) for _ in range(150))
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("case", "floor"), [("holes", None), ("half", None), ("3-D blur", None), ("blur", 0.4)]
)
def test_limit_is_stationary(case, floor):
    """Subgradients of the penalty and of the floor must cancel the data term's gradient."""
    shape, operator = CASES[case]
    model, f = model_of(TL1(3), shape, operator, floor), random(*shape)
    u = minimise(f, model, scheme_of(eta=1), native=False).image
    d = dense(shape, model.boundary, 1)
    steps = d @ u.ravel()
    flat = np.abs(steps) < 1e-5
    rest = 40 * operator.adjoint(operator.misfit(u, f)).ravel()
    rest += d[~flat].T @ (np.sign(steps) * 12 / (3 + np.abs(steps)) ** 2)[~flat]
    held = np.eye(u.size)[u.ravel() < (floor or -np.inf) + 1e-5]
    lowest = np.r_[np.full(flat.sum(), -4 / 3), np.full(len(held), -np.inf)]
    highest = np.r_[np.full(flat.sum(), 4 / 3), np.zeros(len(held))]
    fit = optimize.lsq_linear(np.r_[d[flat], held].T, -rest, (lowest, highest), method="bvls")
    assert np.abs(fit.fun).max() < 1e-3
    assert floor is None or u.min() > floor - 1e-5
