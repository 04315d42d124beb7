"""The joint penalty, by which one plane's edges are cheap where another has them."""

import numpy as np
import pytest

from tests.helpers.operators import random32
from tl1cli.core.penalties import TL1, JointTL1


def test_joint_prox_against_a_search():
    companion, x, tau = random32(3, 4), 2 * random32(2, 3, 4, seed=1) - 1, 0.05
    penalty = JointTL1(TL1(0.8), companion)
    found = penalty.prox(x, tau)
    candidates = np.linspace(-1, 1, 1001)
    for place in np.ndindex(x.shape):
        stacks = np.zeros((len(candidates), *x.shape))
        stacks[:, *place] = candidates
        costs = [*map(penalty.value, stacks)] + (candidates - x[place]) ** 2 / (2 * tau)
        assert found[place] == pytest.approx(candidates[costs.argmin()], abs=2e-3)


def test_an_edge_is_cheap_where_the_companion_has_one():
    companion = np.repeat([[0.0, 5, 5]], 2, axis=0)
    step = np.zeros((2, 2, 3))
    step[0, :, 0] = 1
    penalty = JointTL1(TL1(1), companion)
    assert penalty.value(np.roll(step, 1, axis=2)) == pytest.approx(TL1(1).value(step))
    assert penalty.value(step) < 0.1 * TL1(1).value(step)
