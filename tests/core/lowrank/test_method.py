"""Which stacks are a series at all."""

import numpy as np
import pytest

from tests.helpers.pictures import gaussian
from tests.helpers.series import CLEAN, NOISY, SIGMA, denoised, scene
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


def test_unrelated_pictures_are_recognised_even_in_one_mask():
    stack = np.stack([scene((1, 48, 48), seed=seed)[0] for seed in range(12)])
    stack += SIGMA * gaussian(stack.shape)
    assert lowrank.is_series(NOISY)
    assert not lowrank.is_series(stack)
    assert not lowrank.is_series(stack * (np.hypot(*np.ogrid[-24:24, -24:24]) < 20))
