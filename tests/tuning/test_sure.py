"""SURE, against errors that are known."""

from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.pictures import noisy, photo
from tl1cli.core.blur import gaussian
from tl1cli.noise.model import NoiseModel
from tl1cli.tuning.calibration import Calibration
from tl1cli.tuning.sure import NUDGE, Sure

SIGMA = 0.1
WHITE = NoiseModel.white(SIGMA)


def sure_for(image, noise):
    everywhere = np.ones(image.shape, np.float32)
    return Sure(Calibration(np.float32(image[None]), everywhere, everywhere, None), noise)


@pytest.mark.parametrize("width", [0, 0.7, 2])
def test_the_estimate_is_the_error_of_a_blur_plus_one(width):
    clean = photo(128)
    sure = sure_for(noisy(clean, SIGMA), WHITE)
    from_noisy = gaussian(sure.noisy, width)
    from_nudged = gaussian(sure.nudged, width)
    error = np.mean(np.square(from_noisy - clean)) / SIGMA**2
    assert sure(from_noisy, from_nudged) - 1 == pytest.approx(error, abs=0.05)


def test_under_heavy_tails_a_lone_outlier_is_noise_but_close_strokes_are_not():
    image = np.zeros((64, 64))
    image[16, 16] = 1
    image[40:, ::4] = 1
    sure = sure_for(image, replace(WHITE, kurtosis=3))
    probe_variance = np.square((sure.nudged - sure.noisy) / (NUDGE * SIGMA))
    assert probe_variance[16, 16] > 5
    assert probe_variance[48:].mean() < 1.5
