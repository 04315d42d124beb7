from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.measures import rms
from tests.helpers.pictures import gaussian
from tests.helpers.series import denoised, measured, scene
from tl1cli import engine
from tl1cli.settings import Settings


@pytest.mark.parametrize(("photons", "gain", "offset"), [(1, 1, 0), (6, 1, 0), (40, 2.5, 100)])
def test_photon_noise_is_recognised_and_means_hold(photons, gain, offset):
    clean = photons * scene((60, 48, 48)) ** 2
    counts = np.random.default_rng(1).poisson(clean).astype("f")
    series = offset + gain * counts
    noise = measured(series)
    assert noise.kind == "poisson"
    assert noise.sigma == pytest.approx(gain * clean.mean() ** 0.5, rel=0.1)
    result = (denoised(series) - offset) / gain
    assert result.mean() == pytest.approx(counts.mean(), rel=0.015)
    assert rms(result - clean) < 0.4 * rms(counts - clean)


def test_a_few_photons_are_not_taken_for_air():
    counts = np.random.default_rng(0).poisson(3.65, (24, 48, 48))  # the Rayleigh law's ratio
    assert measured(counts.astype("f")).kind != "rician"


def test_rician_noise_is_recognised_and_its_floor_removed():
    clean = scene()
    clean[:, :16] = 0
    series = 7 + np.hypot(clean + 0.1 * gaussian(clean.shape), 0.1 * gaussian(clean.shape, 2))
    image = replace(engine.Image.of(series, axes=3), rescale=(1, -7))
    result = engine.run(image, engine.plan(image, Settings(method="tl1-lowrank")))
    assert result.noise == "rician"
    assert result.sigma == pytest.approx(0.1, rel=0.08)
    error = result.image[..., 0] - 7 - clean
    assert abs(error[:, :16].mean()) < 0.03  # from 0.125
    assert abs(error[:, 16:].mean()) < 0.003


def test_a_dark_ground_with_only_some_traits_of_air_is_not_rician(rng):
    """Both grounds have many values, and the Rayleigh law's ratio of mean to deviation."""
    clean = 100 * scene()
    without_skew = clean + rng.uniform(-0.95, 0.95, clean.shape)
    without_skew[:, :16] += 1.05 - clean[:, :16]
    assert measured(without_skew).kind != "rician"

    clean[:, :16] = 3.5
    photons = rng.poisson(clean) + rng.uniform(0, 0.1, clean.shape)
    assert measured(photons).kind == "poisson"
