import nibabel
import numpy as np
import pytest
from scipy import stats

import tl1cli
from tests.helpers.photons import X
from tests.helpers.pictures import DISC
from tests.helpers.science import save_scaled
from tl1cli.noise.rician import rician_moments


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


@pytest.mark.parametrize("slope", [0.05, -0.05])
def test_the_rician_floor_is_removed_down_to_the_real_zero(tl1, rng, slope):
    clean = 300.0 * DISC
    save_scaled(np.hypot(rng.normal(clean, 40), rng.normal(0, 40, clean.shape)), slope, 500)
    tl1("denoise a.nii -o b.nii --noise rician")
    result = nibabel.load("b.nii").get_fdata().T
    assert [np.median(result[DISC]), np.median(result[~DISC])] == pytest.approx([300, 0], abs=10)


def test_rician_moments_match_scipy():
    signal, mean, variance = (each[:101:20] for each in rician_moments())
    assert np.array([mean, variance]) == pytest.approx(np.array(stats.rice.stats(signal)))
