import numpy as np
import pytest

from tests.helpers.files import load
from tests.helpers.studies import noisy_case
from tl1cli.batch.running.work import Share
from tl1cli.settings import Settings
from tl1cli.study.search import Search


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
