import numpy as np
import pytest

from tests.helpers.pictures import gaussian
from tests.helpers.series import SIGMA, denoised, scene


@pytest.mark.parametrize(
    ("where", "height"),
    [
        (np.s_[30, 20, 20], 10),
        (np.s_[30:33, 20, 20], 5),
        (np.s_[30:34, 17:24, 17:24], 1.5),
        (np.s_[::2, 20, 20], 4),
    ],
    ids=["a point", "a spectral line", "a spike in a cell", "a pixel unlike the others"],
)
def test_what_is_rare_survives(where, height):
    clean = scene((80, 40, 40))
    series = clean + SIGMA * gaussian(clean.shape)
    series[where] += height * SIGMA
    assert (denoised(series) - clean)[where].mean() > 0.85 * (series - clean)[where].mean()
