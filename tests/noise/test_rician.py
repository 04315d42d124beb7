import numpy as np
import pytest
from scipy import stats

import tl1cli
from tests.helpers.photons import X


@pytest.mark.parametrize(("dtype", "scale"), [(np.float32, 1), (np.int16, 1000)])
def test_the_floor_goes_and_dim_tissue_gets_its_value_back(dtype, scale):
    signal = np.array([0, 0.16, 0.3, 0.8])[X // 64]
    image = (scale * stats.rice.rvs(signal / 0.08, scale=0.08, random_state=0)).astype(dtype)
    result = tl1cli.solve(image, noise="rician", data_range=scale)
    means = [result.image[:, left : left + 48].mean() / scale for left in range(8, 256, 64)]
    assert (result.noise, result.sigma) == ("rician", pytest.approx(0.08, rel=0.03))
    assert means == pytest.approx([0, 0.16, 0.3, 0.8], abs=0.006)


def test_the_level_is_found_where_air_is_masked_out():
    image = stats.rice.rvs(np.where(X < 160, 3, 9), scale=0.05, random_state=0) * (X > 60)
    assert tl1cli.estimate_noise(image, noise="rician") == pytest.approx(0.05, rel=0.05)
