"""Hidden, constant and complex samples in a series."""

import numpy as np
import pytest

from tests.helpers.measures import rms
from tests.helpers.pictures import gaussian
from tests.helpers.series import CLEAN, NOISY, SIGMA, solved
from tl1cli.core.lowrank.pages import NoisyPages


def test_hidden_and_constant_samples_are_kept_and_do_no_harm():
    series = NOISY.copy()
    series[:, :10], series[:, -4:], series[3], series[5] = 0, np.nan, np.nan, 0
    series[gaussian(series.shape, 4) > 2] = np.nan
    series[7, 20, 20] = np.inf
    noisy = series == NOISY
    found = solved(series, noise_map=True)
    result, levels = found.image, np.nanmedian(found.noise_map[6:, :-4], axis=0)
    np.testing.assert_array_equal(result[~noisy], series[~noisy])
    assert rms((result - CLEAN)[noisy]) < 0.4 * SIGMA
    assert not levels[:10].any()
    assert levels[10:] == pytest.approx(SIGMA, rel=0.2)


def test_complex_pages_may_each_have_their_own_phase():
    slopes = 0.1 * gaussian((24, 1, 1), 3)
    clean = (CLEAN * np.exp(1j * slopes * np.arange(48))).astype(np.complex64)
    series = clean + SIGMA * (gaussian(clean.shape) + 1j * gaussian(clean.shape, 2))
    found = solved(series, noise_map=True)
    result, levels = found.image, found.noise_map
    assert result.dtype == np.complex64
    assert np.median(levels) == pytest.approx(SIGMA, rel=0.05)
    assert rms(result - clean) < 0.3 * rms(series - clean)


def test_a_blank_page_does_not_make_masked_voxels_look_noisy():
    series = NOISY.copy()
    series[:, :10] = 0
    series[5] = 1
    valid = NoisyPages(series).valid[0]
    assert not valid[:10].any()
    assert valid[10:].all()
