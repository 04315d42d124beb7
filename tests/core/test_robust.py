"""The robust deviation, against SciPy's median absolute deviation."""

import numpy as np
import pytest
from scipy.stats import median_abs_deviation

from tl1cli.core.robust import deviation_from_mad, robust_deviation

ROUNDING = 2e-5  # the constant 0.6745 has four digits, and SciPy's has all


@pytest.mark.parametrize("shape", [(2,), (101,), (3, 16, 16)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_it_matches_scipys(rng, shape, dtype):
    values = rng.normal(3, 2, shape).astype(dtype)
    expected = median_abs_deviation(values, axis=None, scale="normal")
    assert robust_deviation(values) == pytest.approx(expected, rel=ROUNDING)


@pytest.mark.parametrize("centre", [0.0, 5.0])
def test_a_known_centre_replaces_the_median(rng, centre):
    values = rng.normal(3, 2, 101)
    expected = median_abs_deviation(values, center=lambda *_, **__: centre, scale="normal")
    assert robust_deviation(values, centre) == pytest.approx(expected, rel=ROUNDING)


def test_outliers_hardly_move_it(rng):
    values = rng.normal(0, 2, 10_000)
    values[::100] = 1e6
    assert robust_deviation(values) == pytest.approx(2, rel=0.05)


def test_values_that_are_not_finite_are_left_out(rng):
    values = rng.normal(0, 1, 50)
    with_gaps = np.append(values, [np.nan, np.inf, np.inf, -np.inf])
    assert robust_deviation(with_gaps) == robust_deviation(values)


@pytest.mark.parametrize("values", [[], [np.nan, np.inf], [7.0, 7.0, 7.0, 9.0]])
def test_it_is_zero_without_values_or_when_most_are_equal(values):
    assert robust_deviation(np.array(values)) == 0


def test_an_array_of_mads_is_converted_entry_by_entry(rng):
    rows = rng.normal(0, [[1], [5]], (2, 99))
    deviations = deviation_from_mad(median_abs_deviation(rows, axis=1))
    expected = median_abs_deviation(rows, axis=1, scale="normal")
    np.testing.assert_allclose(deviations, expected, rtol=ROUNDING)
