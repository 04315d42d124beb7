"""The operators of the data term, and the ADMM with them, against dense matrices."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, optimize

from tests.helpers.operators import (
    CASES,
    dense,
    each_operator,
    matrix_of,
    model_of,
    random,
    scheme_of,
)
from tl1cli.core import kernels
from tl1cli.core.admm import minimise
from tl1cli.core.data_step import data_step
from tl1cli.core.operators import Blur, Reduction
from tl1cli.core.penalties import L1, TL1, Curved
from tl1cli.core.split_update import SplitUpdate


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


@each_operator
@pytest.mark.skipif(not kernels.available(), reason="the native backend is not built")
@pytest.mark.parametrize("penalty", [L1(), Curved(TL1(1.2), 0.3)], ids=["L1", "curved"])
@pytest.mark.parametrize("instructions", ["baseline", "avx2", "best"])
def test_the_kernel_takes_the_same_steps(shape, operator, penalty, instructions, monkeypatch):
    monkeypatch.setenv("TL1_SIMD", instructions)
    f, start = random(2, *shape).astype(np.float32)
    model, scheme = model_of(penalty, shape, operator, 0.2), scheme_of(eta=3.4, max_outer=6)
    native, reference = (minimise(f, model, scheme, native=n, start=start) for n in (True, False))
    np.testing.assert_allclose(native.image, reference.image, atol=2e-5)
    np.testing.assert_allclose(native.record.norms[:3], reference.record.norms[:3], rtol=1e-3)


@each_operator
def test_data_step_matches_a_dense_solve(shape, operator):
    (f, z), a = random(2, *shape), matrix_of(operator.apply, shape)
    data = operator.sampling.apply(f).ravel()
    expected = np.linalg.solve(30 * a.T @ a + np.eye(f.size), 30 * a.T @ data + z.ravel())
    found = data_step(operator, f, z, 30, start=f, steps=60)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-3)
