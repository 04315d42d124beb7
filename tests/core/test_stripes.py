import numpy as np
import pytest

from tl1cli.core.stripes import StripePenalty


@pytest.mark.parametrize("confidence", [0.0, 1.0])
@pytest.mark.parametrize("point", [(0.2, -3), (2, 0.4), (-9, 1.5)])
def test_the_prox_is_the_brute_force_minimum(confidence, point):
    penalty = StripePenalty(np.array([1.3]), np.array([confidence]))
    x = np.array(point, float)[:, None]
    found = penalty.prox(x, 0.7)

    def cost(v):
        return penalty.value(v) + np.sum((v - x) ** 2) / 1.4

    moves = np.linspace(-3, 3, 121)[:, None, None, None] * np.eye(2)[:, :, None]
    assert cost(found) <= min(cost(found + move) for move in moves.reshape(-1, 2, 1)) + 1e-12
