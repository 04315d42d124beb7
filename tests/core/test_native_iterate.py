"""The C kernel against the NumPy backend, for every instruction set."""

import numpy as np
import pytest

import tl1cli
from tests.helpers.pictures import noisy, photo
from tl1cli.core import kernels
from tl1cli.core.admm import minimise
from tl1cli.core.penalties import L1, MCP, TL1, L1MinusL2
from tl1cli.core.problem import Model, Scheme
from tl1cli.core.solver import AdmmSolver
from tl1cli.settings import Settings

pytestmark = [
    pytest.mark.skipif(not kernels.available(), reason="the native backend is not built"),
    pytest.mark.filterwarnings("ignore::tl1cli.ConvergenceWarning"),
]


@pytest.fixture(params=["baseline", "avx2", "best"])
def _each_instruction_set(request, monkeypatch):
    monkeypatch.setenv("TL1_SIMD", request.param)


@pytest.mark.usefixtures("_each_instruction_set")
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2), (3, 32), (5, 33), (11, 67)])
@pytest.mark.parametrize("max_inner", [1, 4])
def test_backends_reach_the_same_image(shape, max_inner):
    f = noisy(photo()[: shape[0], : shape[1]], 0.1)
    options = {"a": 2, "mu": 20, "tol_outer": 1e-6, "max_inner": max_inner}
    native, reference = (tl1cli.denoise(f, backend=name, **options) for name in ("native", "numpy"))
    np.testing.assert_allclose(native, reference, atol=1e-4)


@pytest.mark.usefixtures("_each_instruction_set")
@pytest.mark.parametrize(
    ("shape", "coupling", "options"),
    [
        ((1, 1, 1), 1, {"a": 2}),
        ((1, 5, 9), 1, {"a": 2}),
        ((7, 1, 1), 1, {"a": 2}),
        ((2, 3, 32), 0, {"a": 2}),
        ((5, 11, 35), 0.4, {"a": 2}),
        ((4, 9, 6), 4, {"a": 20}),
        ((3, 4, 5), 1.5, {"a": 2, "max_inner": 4}),
        ((6, 5, 7), 1, {"method": "tv"}),
        ((6, 5, 7), 0.7, {"method": "mcp", "gamma": 2}),
    ],
    ids=str,
)
def test_backends_reach_the_same_volume(shape, coupling, options):
    f = np.random.default_rng(0).normal(0, 0.1, shape).astype(np.float32)
    f[len(f) // 2 :, :, 3:] += 0.5
    native, reference = (
        AdmmSolver.of(Settings(mu=25, tol_outer=1e-6, backend=name, **options), (coupling, 1, 1))(f)
        for name in ("native", "numpy")
    )
    np.testing.assert_allclose(native.image, reference.image, atol=1e-4)


@pytest.mark.parametrize("coupling", [0.3, 1, 1.5, 3, 8])
@pytest.mark.parametrize("beta", [None, 60])
def test_steps_stay_stable_where_flat_pages_differ(coupling, beta):
    """The hardest case for the inexact image update."""
    f = np.random.default_rng(0).normal(0, 0.01, (6, 12, 12))
    f[::2] += 1
    settings = Settings(method="tv", mu=20, beta=beta, tol_outer=1e-4, max_outer=2000)
    assert AdmmSolver.of(settings, (coupling, 1, 1))(f).record.converged


def test_the_weight_multiplies_the_penalty_between_pages():
    f = np.float32([0, 1]).reshape(2, 1, 1)
    solver = AdmmSolver.of(Settings(a=1, mu=25, tol_outer=1e-6), (3, 1, 1))
    (low, high), record = solver(f, history=True)
    gap = (high - low).item()
    assert 25 * low.item() == pytest.approx(3 * 2 / (1 + gap) ** 2, rel=1e-3)
    objective = 25 * low.item() ** 2 + 3 * 2 * gap / (1 + gap)
    assert record.history[-1].objective == pytest.approx(objective, rel=1e-4)


@pytest.mark.parametrize("shape", [(23, 40), (21, 27, 10)], ids=str)
def test_steps_fused_into_one_pass_equal_single_steps(shape):
    f = np.random.default_rng(0).normal(0, 0.1, shape)
    solver = AdmmSolver.of(Settings(a=1, mu=25), (1,) * len(shape)).with_untested_steps(8)
    fused, single = solver(f), solver(f, history=True)
    np.testing.assert_allclose(fused.image, single.image, atol=1e-6)
    assert fused.record.norms == pytest.approx(single.record.norms, rel=1e-4)


@pytest.mark.usefixtures("_each_instruction_set")
@pytest.mark.parametrize(
    "penalty", [L1(), MCP(0.3), L1MinusL2(0.5), *map(TL1, [1e6, 2, 1.55, 1, 0.67, 0.62])], ids=str
)
def test_kernel_prox_matches_the_closed_form(penalty):
    """With mu far above beta, u stays at f, so the first residual is |D f - prox(D f)|."""
    scheme = Scheme(eta=0, beta=8.5, tol_outer=0, tol_inner=0, max_outer=1, max_inner=1)
    for x in np.random.default_rng(0).uniform(-0.6, 0.6, (40, 2)):
        f = np.array([[0, x[0]], [x[1], x.sum()]], np.float32)
        native, reference = (
            minimise(f, Model(penalty, 1e6), scheme, native=native).record.norms.residual
            for native in (True, False)
        )
        assert native == pytest.approx(reference, rel=5e-4)


@pytest.mark.parametrize(
    "options", [{"paper": True}, {"boundary": "periodic"}, {"eta": 0.5, "beta": 1}]
)
def test_what_the_kernel_does_not_cover_falls_to_numpy_unless_forced(options):
    f = noisy(photo(16), 0.1)
    assert tl1cli.solve(f, a=1, mu=25).backend == "native"
    assert tl1cli.solve(f, a=1, mu=25, **options).backend == "numpy"
    with pytest.raises(ValueError, match="--backend auto"):
        tl1cli.solve(f, a=1, mu=25, backend="native", **options)


def test_leaves_denormals_working_for_the_rest_of_the_process():
    tl1cli.denoise(noisy(photo(16), 0.1), a=1, mu=25, backend="native")
    assert (np.float32([1e-30]) * np.float32(1e-10)).view(np.uint32)[0] > 0
