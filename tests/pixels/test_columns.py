"""What looks like a bad column, and is none."""

import numpy as np

from tl1cli.pixels.columns import dead_columns, steady_excess

SHAPE = (64, 48)


def noise(sigma):
    return np.random.default_rng(0).normal(0, sigma, SHAPE)


def test_the_saturated_core_of_a_trace_is_not_dead():
    trace = 1.2 * np.exp(-0.5 * ((np.arange(48) - 20) / 1.0) ** 2)
    image = np.minimum(0.1 + trace + noise(0.01), 1)
    image[:, 40] = 1
    assert np.flatnonzero(dead_columns(image)).tolist() == [40]


def test_a_stub_of_a_column_is_too_short_to_be_dead():
    image = noise(0.01)
    image[:, 20] = 1
    assert dead_columns(image)[20]
    image[3:, 20] = np.nan
    assert not dead_columns(image).any()


def test_rounding_errors_make_no_dead_column():
    image = np.linspace(0, 1, 64)[:, None] + np.zeros(SHAPE)
    image[:, 20] += noise(1e-7)[:, 20]
    assert not dead_columns(image).any()


def test_a_slope_beside_hidden_columns_has_no_excess():
    image = np.arange(48.0) + np.zeros(SHAPE)
    image[:, 20:26] = np.nan
    assert not steady_excess(image, reach=4).any()
