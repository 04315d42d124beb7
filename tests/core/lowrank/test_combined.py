import math

import numpy as np
import pytest

from tests.helpers.measures import rms
from tests.helpers.pictures import gaussian
from tests.helpers.series import CLEAN, NOISY, SIGMA, denoised, scene
from tl1cli.core import kernels


@pytest.mark.parametrize("effort", ["fast", "normal", "best"])
@pytest.mark.parametrize("shape", [(24, 40, 40), (24, 10, 16, 16)])
def test_beats_the_projection_on_the_true_components(shape, effort):
    clean = scene(shape)
    result = denoised(clean + SIGMA * gaussian(shape), effort=effort)
    assert result.dtype == np.float32
    assert rms(result - clean) < 0.8 * SIGMA * math.sqrt(3 / 24)


@pytest.mark.skipif(not kernels.available(), reason="the native backend is not built")
def test_backends_agree():
    assert rms(denoised(NOISY, backend="numpy") - denoised(NOISY)) < 0.01 * SIGMA


def test_noise_alone_leaves_next_to_nothing():
    assert rms(denoised(gaussian((60, 40, 40)))) < 0.06


def test_a_clean_series_is_kept():
    assert rms(denoised(CLEAN) - CLEAN) < 1e-4
