import numpy as np
import pytest

from tl1cli.study.optimiser import maximise


@pytest.mark.parametrize("trials", [1, 2, 7, 23])
def test_the_budget_is_exact_and_the_best_trial_wins(trials):
    tried = []

    def score(point):
        tried.append(point)
        return -abs(point["x"] - 0.9)

    best = maximise(score, {"x": 0.2}, trials=trials, seed=0)
    assert len(tried) == trials
    assert tried[0] == {"x": 0.2}
    assert best == min(tried, key=lambda point: abs(point["x"] - 0.9))


@pytest.mark.parametrize("peak", [(0.85, 0.1), (0.0, 0.6)])
def test_a_far_peak_is_found(peak):
    def score(point):
        return -np.hypot(point["x"] - peak[0], point["y"] - peak[1])

    assert score(maximise(score, {"x": 0.4, "y": 0.5}, trials=40, seed=1)) > -0.03
