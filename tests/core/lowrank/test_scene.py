"""Which stacks are a series at all."""

import numpy as np

from tests.helpers.pictures import gaussian
from tests.helpers.series import NOISY, SIGMA, scene
from tl1cli.core import lowrank


def test_unrelated_pictures_are_recognised_even_in_one_mask():
    stack = np.stack([scene((1, 48, 48), seed=seed)[0] for seed in range(12)])
    stack += SIGMA * gaussian(stack.shape)
    assert lowrank.is_series(NOISY)
    assert not lowrank.is_series(stack)
    assert not lowrank.is_series(stack * (np.hypot(*np.ogrid[-24:24, -24:24]) < 20))


def test_a_shared_label_does_not_make_unrelated_pictures_a_series():
    stack = np.stack([scene((1, 96, 96), seed=seed)[0] for seed in range(12)])
    stack += SIGMA * gaussian(stack.shape)
    stack[:, 4:7, 4:14] += 2
    assert not lowrank.is_series(stack)
