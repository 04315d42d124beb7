import numpy as np

from tests.helpers.pictures import gaussian
from tl1cli.core.lowrank.components import principal_components
from tl1cli.core.lowrank.correlation import Correlation


def test_rounding_beside_a_huge_signal_adds_no_components():
    shape = (24, 1, 48, 48)
    rank_one = 1e4 * gaussian((24, 1, 1, 1), 2) * gaussian(shape[1:], 3)
    series = np.float32(rank_one + 0.9 * gaussian(shape))
    found = principal_components(series, np.ones(shape[1:], bool), Correlation())
    assert found.vectors.shape == (24, 1)
