from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.files import load
from tests.helpers.pictures import box_and_bar
from tests.helpers.studies import noisy_case
from tl1cli.batch.running.work import Share
from tl1cli.settings import MODEL_PARAMETERS, Settings
from tl1cli.study.optimiser import maximise
from tl1cli.study.search import Search
from tl1cli.study.space import Space

STARTS = [
    Settings(method="tl1", a=0.4, mu=20),
    Settings(method="tv", mu=12),
    Settings(method="l1-l2", alpha=0.5, mu=7),
    Settings(method="mcp", gamma=0.5, mu=8),
    Settings(method="log-tv", a=0.2, curvature=0.4, mu=25),
    Settings(method="tl1-patch", a=0.2, mu=18),
]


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


@pytest.mark.parametrize("start", STARTS, ids=lambda start: start.method)
def test_the_search_starts_at_the_given_settings_and_moves_every_parameter(start):
    space = Space(start, 0.1)
    assert space.settings(space.start) == start
    for name in MODEL_PARAMETERS[start.method]:
        low, high = (getattr(space.settings({**space.start, name: end}), name) for end in (0, 1))
        assert low <= getattr(start, name) / 2
        assert high >= getattr(start, name) * 2


@pytest.mark.parametrize("metric", ["psnr", "ssim"])
def test_tuning_matches_a_grid_search(sample_images, metric):
    case = noisy_case(load(sample_images / "camera.png")[100:164, 200:264], 0.05)

    def score(settings):
        return case.score(case.denoise(settings).image, metric, "gaussian")

    tuned = Search(metric=metric, trials=40)("tl1", [case], Share())
    grid = [
        Settings(a=a, mu=mu * (a + 1) / a)
        for a in np.geomspace(0.1, 30, 7)
        for mu in np.geomspace(10, 100, 21)
    ]
    assert score(tuned) > max(map(score, grid)) - {"psnr": 0.03, "ssim": 0.001}[metric]


def test_a_large_image_is_searched_on_pieces_from_all_over_it():
    rows, columns = np.mgrid[:2000, :500].astype(np.float32)
    whole = noisy_case(255 * np.dstack([rows, columns]), 0.1)
    part = replace(whole, visible=rows > 1000).excerpt()
    assert part.clean.shape == (768, 500, 2)
    kept = part.clean[:, 0, 0].round().astype(int)
    assert set(kept // 500) == {0, 1, 2, 3}
    np.testing.assert_array_equal(part.noisy, whole.noisy[kept])
    np.testing.assert_array_equal(part.visible[:, 0], kept > 1000)


def test_the_noise_level_is_measured_from_the_pair():
    assert noisy_case(box_and_bar(), 0.07).sigma == pytest.approx(0.07, rel=0.03)
