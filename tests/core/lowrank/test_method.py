"""Stacks that leave nothing to denoise."""

import numpy as np
import pytest

from tests.helpers.series import CLEAN, NOISY, SIGMA, denoised
from tl1cli.core import lowrank


@pytest.mark.parametrize(
    "series",
    [np.zeros((8, 9, 9)), np.full((8, 9, 9), np.nan), np.tile(CLEAN[0], (8, 1, 1))],
)
def test_without_noise_nothing_changes(series):
    np.testing.assert_array_equal(denoised(series.astype("f")), series)
    assert not lowrank.is_series(series)


def test_one_page_is_no_series():
    np.testing.assert_array_equal(lowrank.denoise(NOISY[:1], SIGMA), NOISY[:1])
    assert not lowrank.is_series(NOISY[:1])
