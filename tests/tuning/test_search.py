"""The searches for knee and smoothing, on risks whose minimum is known."""

import math
from functools import cache

import pytest

from tl1cli.tuning import search as knee_search


def bowl(best_knee, best_smoothing):
    @cache
    def risk(knee, smoothing, steps=None):
        return 0.02 * math.log(knee / best_knee) ** 2 + math.log(smoothing / best_smoothing) ** 2

    return risk


@pytest.mark.parametrize("knee", knee_search.KNEES[:3])
@pytest.mark.parametrize("smoothing", [0.15, 0.6, 1.7])
def test_the_thorough_search_finds_the_bottom_from_either_side(knee, smoothing):
    found = knee_search.thorough_search(bowl(knee, smoothing), 0.5)
    assert found == pytest.approx((knee, smoothing), rel=0.01)


def test_the_quick_search_settles_a_photograph_in_four_trials():
    risk = bowl(100, 0.45)
    assert knee_search.quick_search(risk, 0.5) == pytest.approx((100, 0.45))
    assert risk.cache_info().misses == 4


def test_a_risk_that_keeps_falling_ends_at_the_range():
    assert 1.7 < knee_search.best_smoothing(lambda smoothing: -smoothing, 0.5)[0] < 3
