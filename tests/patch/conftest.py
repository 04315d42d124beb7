import numpy as np
import pytest
from skimage import data

from tl1cli.core import kernels


@pytest.fixture(params=["numpy", "baseline", "avx2", "avx512"])
def native(request, monkeypatch):
    """Runs a test on NumPy and on each instruction set, as far as this CPU has them."""
    if request.param == "numpy":
        return False
    if not kernels.available():
        pytest.skip("the native backend was not built")
    monkeypatch.setenv("TL1_SIMD", request.param)
    return True


@pytest.fixture(scope="session")
def photograph():
    return (data.camera() / 255).astype(np.float32)
