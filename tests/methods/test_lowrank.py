import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from tests.helpers.measures import rms
from tests.helpers.pictures import gaussian
from tests.helpers.series import CLEAN, NOISY, SIGMA, denoised, scene, solved
from tl1cli import engine
from tl1cli.engine.runner import _through
from tl1cli.engine.sampler import Window, blocks_of
from tl1cli.pixels.regions import everything
from tl1cli.settings import Settings
from tl1cli.tuning.calibration import Calibration
from tl1cli.tuning.sure import Sure


def planned(series):
    image = engine.Image.of(series, axes=3)
    return image, engine.plan(image, Settings(method="tl1-lowrank"))


@pytest.mark.parametrize(("gain", "offset"), [(1e25, 0), (1e-25, 0), (-1, 300)])
def test_follows_any_scale(gain, offset):
    result = (denoised(NOISY * np.float32(gain) + offset) - offset) / gain
    assert rms(result - denoised(NOISY)) < 0.03 * SIGMA


def test_strength_orders_what_is_removed():
    removed = [rms(NOISY - denoised(NOISY, strength=each)) for each in (0.5, 1, 2)]
    assert removed[0] == pytest.approx(removed[1] / 2, rel=0.001)
    assert removed[1] < removed[2]


@pytest.mark.parametrize("shape", [(6, 1, 1), (6, 1, 40), (8, 3, 3), (99, 4, 4), (7, 30, 1, 1)])
@pytest.mark.parametrize("kind", ["auto", "poisson", "rician"])
def test_any_shape_works(shape, kind):
    series = 9 + gaussian(shape)
    found = solved(series, noise=kind, noise_map=True)
    assert found.noise_map.shape == shape
    assert rms(found.image - 9) <= rms(series - 9)


def test_cutting_hardly_matters():
    clean = scene((24, 96, 40))
    series = clean + SIGMA * gaussian(clean.shape)
    image, plan = planned(series)
    whole = engine.run(image, plan).image[:, :48, :, 0]
    part = engine.run(image, plan, box=np.s_[0:24, 0:48, 0:40]).image[..., 0]
    assert rms(part - whole) < 0.1 * SIGMA
    assert rms(part - clean[:, :48]) < 1.05 * rms(whole - clean[:, :48])


@pytest.mark.parametrize("is_complex", [False, True])
def test_memory_stays_within_its_bound(is_complex):
    series = np.random.default_rng(0).poisson(9 * scene((100, 96, 96))).astype("f")
    series[0, 0, 0] = np.nan
    if is_complex:
        series = series[::2] + 1j * series[1::2]
    channels = np.stack([series.real, series.imag], -1) if is_complex else series[..., None]
    image = replace(engine.Image.of(channels, -1, axes=3), is_complex=is_complex)
    plan = engine.plan(image, Settings(method="tl1-lowrank"))
    [part], window = plan.parts, Window.read(image, everything(image.extent))
    [block] = blocks_of([window], part.channels, plan.settings, joins_pages=True)
    tracemalloc.start()
    _through(block, part.steps, part, engine.Executor())  # the map, the transform and the filter
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    bound = 36 * series.size + 128 * series[0].size
    assert peak < bound * (3 if is_complex else 1)


def test_estimated_errors_differ_as_the_true_ones_do():
    def blur(planes, _):
        return ndimage.gaussian_filter(planes, (0, 0, 0.5, 0.5))

    method = planned(NOISY)[1].parts[0].solver
    everywhere = np.ones_like(NOISY)
    sure = Sure(Calibration(NOISY[None], everywhere, everywhere, None), method.noise)
    estimated, true = [], []
    for trial in (blur, method.trial()):
        result, nudged = (trial(each[None], None)[0] for each in (sure.noisy, sure.nudged))
        estimated.append(method.noise.sigma**2 * sure(result, nudged))
        true.append(rms(result - CLEAN) ** 2)
    assert np.diff(estimated) == pytest.approx(np.diff(true), rel=0.1)
