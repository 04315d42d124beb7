import numpy as np
import pytest
from skimage import data

from tl1cli.core import kernels

INSTRUCTION_SETS = ["baseline", "avx2", "avx512"]


@pytest.fixture(params=["numpy", *INSTRUCTION_SETS])
def native(request, monkeypatch):
    """Runs a test on NumPy and on each instruction set, as far as this CPU has them."""
    if request.param == "numpy":
        return False
    if not kernels.available():
        pytest.skip("the native backend was not built")
    monkeypatch.setenv("TL1_SIMD", request.param)
    return True


@pytest.fixture
def instruction_sets(monkeypatch):
    """Each turn of a loop over this selects the next one."""
    if not kernels.available():
        pytest.skip("the native backend was not built")
    return (monkeypatch.setenv("TL1_SIMD", name) for name in INSTRUCTION_SETS)


@pytest.fixture(scope="session")
def photograph():
    return (data.camera() / 255).astype(np.float32)
