"""Each prox against a search of a dense grid, using formulas written out again here."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tl1cli.core.penalties import L1, MCP, TL1, L1MinusL2, log_tv

GRID = np.linspace(-4, 4, 16001)
INPUTS = np.linspace(-3, 3, 121)


def tl1(a):
    return lambda t: (a + 1) * abs(t) / (a + abs(t))


def mcp(gamma):
    return lambda t: np.where(abs(t) < gamma, abs(t) - t**2 / (2 * gamma), gamma / 2)


def assert_minimises(found, phi, tau):
    """Costs are compared, not points, since a nonconvex prox can have two minimisers."""
    on_grid = (phi(GRID) + (GRID - INPUTS[:, None]) ** 2 / (2 * tau)).min(axis=1)
    assert (phi(found) + (found - INPUTS) ** 2 / (2 * tau) <= on_grid + 1e-10).all()


@pytest.mark.parametrize("a", [0.05, 0.5, 1, 20])
@pytest.mark.parametrize("tau_rho", [0.01, 0.5, 1, 1.01, 3, 50])
def test_tl1_prox_in_both_threshold_branches(a, tau_rho):
    tau = tau_rho * a**2 / (2 * (a + 1))
    assert_minimises(TL1(a).prox(INPUTS, tau), tl1(a), tau)


@given(st.floats(0.02, 50), st.floats(0.005, 3))
def test_scalar_proxes_for_any_parameters(shape, tau):
    assert_minimises(TL1(shape).prox(INPUTS, tau), tl1(shape), tau)
    assert_minimises(MCP(shape).prox(INPUTS, tau), mcp(shape), tau)
    assert_minimises(L1().prox(INPUTS, tau), abs, tau)


@pytest.mark.parametrize(("a", "tau"), [(1, 0.3), (0.1, 0.05), (0.1, 0.5), (0.02, 2)])
def test_log_tv_prox_on_each_kind_of_difference(a, tau):
    found = log_tv(a, curvature=0.3).prox(np.tile(INPUTS, (5, 1)), tau)
    first, pure, mixed = (
        lambda t: a * np.log(1 + abs(t) / a),
        lambda t: 0.3 * abs(t),
        lambda t: 0.6 * abs(t),
    )
    for row, phi in zip(found, [first, first, pure, pure, mixed], strict=True):
        assert_minimises(row, phi, tau)


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
def test_l1_minus_l2_prox_on_a_plane(alpha):
    def cost(v, x):
        penalty = abs(v[0]) + abs(v[1]) - alpha * np.sqrt(v[0] ** 2 + v[1] ** 2)
        return penalty + ((v[0] - x[0]) ** 2 + (v[1] - x[1]) ** 2) / (2 * 0.7)

    plane = np.meshgrid(*[np.linspace(-2, 2, 401)] * 2)
    inputs = np.c_[np.random.default_rng(0).uniform(-1.5, 1.5, (2, 80)), [0.5, 0.5], [0, 0]]
    for x, found in zip(inputs.T, L1MinusL2(alpha).prox(inputs, 0.7).T, strict=True):
        assert cost(found, x) <= cost(plane, x).min() + 1e-10


def test_values_by_hand():
    d = np.array([[3.0], [-4.0]])
    assert TL1(1).value(d) == pytest.approx(6 / 4 + 8 / 5)
    assert L1().value(d) == 7
    assert MCP(3.5).value(d) == pytest.approx(3 - 9 / 7 + 1.75)
    assert L1MinusL2(0.5).value(d) == 4.5
    assert log_tv(1, 0.1).value(np.r_[d, [[1], [2], [3]]]) == pytest.approx(np.log(20) + 0.9)


@pytest.mark.parametrize("a", [0.1, 1, 10])
def test_modulus_is_the_least_curvature_that_makes_tl1_convex(a):
    t = np.linspace(0, a, 20001)
    curvature = np.diff(tl1(a)(t), 2) / (t[1] - t[0]) ** 2
    assert TL1(a).modulus == pytest.approx(-curvature.min(), rel=1e-3)


def test_tl1_prox_keeps_its_digits_in_float32_for_large_a():
    found = TL1(1e4).prox(INPUTS.astype(np.float32), 0.1)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, TL1(1e4).prox(INPUTS, 0.1), atol=1e-6)
    np.testing.assert_allclose(found, INPUTS - INPUTS.clip(-0.1, 0.1), atol=1e-4)


@given(st.floats(0.02, 50), st.floats(0.005, 30))
def test_tau_for_inverts_the_threshold(a, tau):
    assert TL1(a).tau_for(TL1(a).threshold(tau)) == pytest.approx(tau)
