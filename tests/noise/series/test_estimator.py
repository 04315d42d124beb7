import pickle

import numpy as np
import pytest
from scipy import ndimage

from tests.helpers.measures import rms
from tests.helpers.pictures import gaussian
from tests.helpers.series import denoised, measured, scene, solved
from tl1cli import engine
from tl1cli.engine import sampler
from tl1cli.settings import Settings


def over_the_usual_page(noise, count):
    """Each page's level. A model whose pages are all alike lists none."""
    levels = np.array(noise.page_levels or [1] * count)
    return levels / np.median(levels)


@pytest.mark.parametrize("shape", [(8, 48, 48), (70, 32, 32), (16, 10, 20, 20), (12, 2, 32, 32)])
def test_white_noise_is_found_as_it_is(shape):
    noise = measured(scene(shape) + 0.05 * gaussian(shape))
    assert noise.kind == "white"
    assert noise.sigma == pytest.approx(0.05, rel=0.03)
    relative = over_the_usual_page(noise, shape[0])
    assert np.mean(relative == 1) > 1 / 2
    assert relative == pytest.approx(np.ones(shape[0]), abs=0.2)
    assert noise.correlation is None
    assert pickle.loads(pickle.dumps(noise)) == noise


def test_each_page_has_its_own_level():
    clean, levels = scene(), np.random.default_rng(2).uniform(0.02, 0.1, 24).astype("f")
    noise = measured(clean + levels[:, None, None] * gaussian(clean.shape))
    assert over_the_usual_page(noise, 24) == pytest.approx(levels / np.median(levels), rel=0.1)
    assert noise.sigma * np.array(noise.page_levels) == pytest.approx(levels, rel=0.1)


def test_a_page_with_signal_of_its_own_is_not_taken_for_a_noisy_one():
    clean = scene((16, 64, 64))
    clean[0, :32] += 0.2 * gaussian((32, 64), seed=5)
    assert over_the_usual_page(measured(clean + 0.03 * gaussian(clean.shape)), 16)[0] < 1.2


def test_a_sample_need_not_cover_the_pages(monkeypatch):
    clean = scene((90, 32, 32))
    movie = clean + 0.05 * gaussian(clean.shape)
    movie[45] += 0.1 * gaussian((32, 32), seed=3)
    boxes = [np.s_[first : first + 20, 0:32, 0:32] for first in (0, 40)]
    monkeypatch.setattr(
        sampler, "of_series", lambda image: [sampler.Window.read(image, box) for box in boxes]
    )
    image = engine.Image.of(movie, axes=3)
    plan = engine.plan(image, Settings(method="tl1-lowrank"))
    levels = plan.parts[0].noise.page_levels
    assert levels[45] / np.median(levels) == pytest.approx(5**0.5, rel=0.1)
    for first in (20, 40, 66):
        box = np.s_[first : first + 24, 0:32, 0:32]
        assert rms(engine.run(image, plan, box=box).image[..., 0] - clean[box]) < 0.015


def test_the_map_follows_noise_that_varies_with_place():
    clean, levels = scene(), np.linspace(0.02, 0.06, 48, dtype="f")
    series = clean + levels * gaussian(clean.shape)
    noise = measured(series)
    assert noise.kind == "white"
    found = solved(series, noise_map=True).noise_map[0]
    assert found[:, 8:-8] == pytest.approx(np.tile(levels[8:-8], (48, 1)), rel=0.1)


def test_a_given_sigma_holds_everywhere():
    series = scene() + np.linspace(0.02, 0.06, 48, dtype="f") * gaussian((24, 48, 48))
    assert solved(series, sigma=0.04, noise_map=True).noise_map == pytest.approx(0.04)


def test_correlated_noise_is_measured_and_removed():
    clean = scene()
    blurred = ndimage.convolve1d(gaussian(clean.shape), [1, 1], axis=2, mode="wrap") / 2**0.5
    series = clean + 0.05 * blurred
    noise = measured(series)
    assert noise.correlation.lags[:2] == ((), ())
    assert noise.correlation.lags[2][:2] == pytest.approx((0.5, 0), abs=0.05)
    assert rms(denoised(series) - clean) < 0.015
