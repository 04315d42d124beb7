"""The C kernel for a model with an operator, against the NumPy backend."""

import numpy as np
import pytest

from tests.helpers.operators import each_operator, model_of, random, scheme_of
from tl1cli.core import kernels
from tl1cli.core.admm import minimise
from tl1cli.core.penalties import L1, TL1, WithCurvature


@each_operator
@pytest.mark.skipif(not kernels.available(), reason="the native backend is not built")
@pytest.mark.parametrize("penalty", [L1(), WithCurvature(TL1(1.2), 0.3)], ids=["L1", "curved"])
@pytest.mark.parametrize("instructions", ["baseline", "avx2", "best"])
def test_the_kernel_takes_the_same_steps(shape, operator, penalty, instructions, monkeypatch):
    monkeypatch.setenv("TL1_SIMD", instructions)
    f, start = random(2, *shape).astype(np.float32)
    model, scheme = model_of(penalty, shape, operator, 0.2), scheme_of(eta=3.4, max_outer=6)
    native, reference = (minimise(f, model, scheme, native=n, start=start) for n in (True, False))
    np.testing.assert_allclose(native.image, reference.image, atol=2e-5)
    np.testing.assert_allclose(native.record.norms[:3], reference.record.norms[:3], rtol=1e-3)
