"""JPEG's cells as an operator, against SciPy and brute force."""

import numpy as np
import pytest
from scipy import fft, optimize

from tests.helpers.operators import random32
from tl1cli.core import kernels
from tl1cli.core.admm import minimise
from tl1cli.core.operators import Operator
from tl1cli.core.penalties import L1, TL1, JointTL1
from tl1cli.core.problem import Model, Scheme
from tl1cli.core.quantisation import Quantisation, block_dct, inverse_block_dct

needs_kernels = pytest.mark.skipif(not kernels.available(), reason="the kernels are not built")
each_subsampling = pytest.mark.parametrize("subsampling", [(1, 1), (2, 2), (1, 2), (2, 1), (1, 4)])


def cells_of(subsampling=(1, 1)):
    return Quantisation(
        0.2 + random32(8, 8, seed=1), 0.02 + 0.2 * random32(8, 8, seed=2), subsampling
    )


def test_blocks_are_those_of_the_orthonormal_dct():
    plane = random32(16, 24)
    blocks = block_dct(plane)
    np.testing.assert_allclose(blocks[1, 2], fft.dctn(plane[8:, 16:], norm="ortho"), atol=1e-5)
    np.testing.assert_allclose(inverse_block_dct(blocks), plane, atol=1e-5)


@each_subsampling
def test_adjoint(subsampling):
    cells, v = cells_of(subsampling), random32(16, 32)
    samples = random32(*cells.apply(v).shape, seed=3)
    assert np.sum(cells.apply(v) * samples) == pytest.approx(
        np.sum(v * cells.adjoint(samples)), rel=1e-4
    )


def test_pull_is_the_constrained_minimum():
    cells, r, trust = cells_of((1, 2)), random32(8, 16).astype(float) - 0.5, 0.7
    units = np.eye(r.size).reshape(-1, *r.shape)
    sampled = np.array([cells.apply(unit).ravel() for unit in units]).T
    coded = np.array([cells.coefficients(unit).ravel() for unit in units]).T
    hessian = trust * sampled.T @ sampled
    centre, reach = coded @ r.ravel(), cells.half_widths.ravel()
    found = optimize.minimize(
        lambda x: (x - r.ravel()) @ hessian @ (x - r.ravel()) + x @ x,
        r.ravel(),
        jac=lambda x: 2 * (hessian @ (x - r.ravel()) + x),
        constraints=optimize.LinearConstraint(coded, centre - reach, centre + reach),
        tol=1e-12,
    )
    assert np.isclose(np.abs(coded @ found.x - centre), reach).any()
    np.testing.assert_allclose(cells.pull(trust)(r).ravel(), found.x, atol=1e-4)


@needs_kernels
@pytest.mark.parametrize("simd", ["baseline", "avx2", "avx512"])
@each_subsampling
def test_the_kernel_pulls_as_numpy_does(subsampling, simd, monkeypatch):
    monkeypatch.setenv("TL1_SIMD", simd)
    cells, guess, f = cells_of(subsampling), random32(32, 96), random32(32, 96, seed=4)
    native, plain = (cells.pulled(guess, f, 0.7, native=each) for each in (True, False))
    np.testing.assert_allclose(native, plain, atol=1e-5)


@needs_kernels
def test_the_kernel_refuses_part_of_a_block():
    with pytest.raises(ValueError, match="whole blocks"):
        cells_of((2, 2)).pulled(random32(16, 24), random32(16, 24), 0, native=True)


@needs_kernels
@pytest.mark.parametrize("subsampling", [(1, 1), (2, 2)])
@pytest.mark.parametrize(
    "penalty", [L1(), TL1(20), JointTL1(TL1(20), 30 * random32(16, 16, seed=5))]
)
def test_both_backends_reach_one_minimum_within_the_cells_and_bounds(penalty, subsampling):
    cells = cells_of(subsampling)
    f = np.where(random32(16, 16) > 0.3, 0.4, -0.4).astype(np.float32)
    model = Model(penalty, 5, operator=Operator(cells), floor=-0.4, ceiling=0.4)
    steps = {"tol_outer": 0, "tol_inner": 0, "max_outer": 400, "max_inner": 1}
    scheme = Scheme(eta=1.1 * penalty.modulus, beta=5, beta_data=20, relaxation=1.5, **steps)
    native, plain = (minimise(f, model, scheme, native=each).image for each in (True, False))
    assert model.objective(native, f) == pytest.approx(model.objective(plain, f), rel=2e-3)
    assert model.objective(native, f) < 0.9 * model.objective(f, f)
    assert np.abs(native).max() <= 0.4 + 1e-6
    assert (np.abs(cells.coefficients(native - f)) < cells.half_widths + 2e-3).all()
