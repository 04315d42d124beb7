import numpy as np
import pytest
from scipy import stats

import tl1cli
from tests.helpers.pictures import noisy, photo, to_bytes

FLAT = np.full((200, 200), 0.2)


def test_photons_are_poisson_counts():
    counts = 30 * tl1cli.add_noise(FLAT, photons=30, seed=0)
    np.testing.assert_allclose(counts, np.rint(counts), atol=1e-9)
    assert (counts.mean(), counts.var()) == pytest.approx((6, 6), rel=0.03)


def test_rician_noise_follows_the_rice_distribution():
    values = tl1cli.add_noise(FLAT, 0.15, rician=True, seed=0).ravel()
    assert stats.kstest(values, stats.rice(0.2 / 0.15, scale=0.15).cdf).pvalue > 0.01


def test_impulses_are_black_or_white_and_spare_gaps():
    image = FLAT.copy()
    image[:100] = np.nan
    result = tl1cli.add_noise(image, impulses=0.1, photons=1e9, seed=0)
    assert np.isnan(result[:100]).all()
    assert [np.mean(result[100:] == v) for v in (0, 1)] == pytest.approx([0.05, 0.05], abs=0.005)


@pytest.mark.parametrize("options", [{"photons": 0}, {"impulses": 5}, {"rician": True}])
def test_impossible_noise_is_refused(options):
    with pytest.raises(ValueError, match=f"--{next(iter(options))}"):
        tl1cli.add_noise(FLAT, **options)


def test_add_noise_is_numpy_noise_unclipped_for_floats_and_clipped_for_integers():
    clean = photo(64)
    np.testing.assert_allclose(tl1cli.add_noise(clean, 0.3, seed=5), noisy(clean, 0.3, 5))
    np.testing.assert_array_equal(
        tl1cli.add_noise(to_bytes(clean), 0.3, seed=5), to_bytes(noisy(clean, 0.3, 5))
    )
    twelve_bit = np.full((30, 30), 4000, np.uint16)
    assert tl1cli.add_noise(twelve_bit, 0.1, seed=0, data_range=4095).max() == 4095
