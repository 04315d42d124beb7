import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from tests.helpers.measures import rms
from tests.helpers.pictures import gaussian
from tests.helpers.series import CLEAN, NOISY, SIGMA, denoised, scene, solved
from tl1cli import engine
from tl1cli.core import kernels, lowrank
from tl1cli.core.lowrank.local import _largest_of_noise
from tl1cli.engine.runner import _through
from tl1cli.engine.sampler import Window, blocks_of
from tl1cli.pixels.regions import everything
from tl1cli.settings import Settings
from tl1cli.tuning.sure import Calibration, Sure


def planned(series):
    image = engine.Image.of(series, axes=3)
    return image, engine.plan(image, Settings(method="tl1-lowrank"))


@pytest.mark.parametrize("effort", ["fast", "normal", "best"])
@pytest.mark.parametrize("shape", [(24, 40, 40), (24, 10, 16, 16)])
def test_beats_the_projection_on_the_true_components(shape, effort):
    clean = scene(shape)
    result = denoised(clean + SIGMA * gaussian(shape), effort=effort)
    assert result.dtype == np.float32
    assert rms(result - clean) < 0.8 * SIGMA * math.sqrt(3 / 24)


@pytest.mark.skipif(not kernels.available(), reason="the native backend is not built")
def test_backends_agree():
    assert rms(denoised(NOISY, backend="numpy") - denoised(NOISY)) < 0.01 * SIGMA


@pytest.mark.parametrize(("gain", "offset"), [(1e25, 0), (1e-25, 0), (-1, 300)])
def test_follows_any_scale(gain, offset):
    result = (denoised(NOISY * np.float32(gain) + offset) - offset) / gain
    assert rms(result - denoised(NOISY)) < 0.03 * SIGMA


def test_strength_orders_what_is_removed():
    removed = [rms(NOISY - denoised(NOISY, strength=each)) for each in (0.5, 1, 2)]
    assert removed[0] == pytest.approx(removed[1] / 2, rel=0.001)
    assert removed[1] < removed[2]


def test_noise_rarely_passes_the_threshold():
    largest = np.linalg.svd(gaussian((2000, 16, 24)), compute_uv=False)[:, 0]
    assert 0 < np.mean(largest > _largest_of_noise(16, 24)) < 0.01


@pytest.mark.parametrize(
    ("where", "height"),
    [
        (np.s_[30, 20, 20], 10),
        (np.s_[30:33, 20, 20], 5),
        (np.s_[30:34, 17:24, 17:24], 1.5),
        (np.s_[::2, 20, 20], 4),
    ],
    ids=["a point", "a spectral line", "a spike in a cell", "a pixel unlike the others"],
)
def test_what_is_rare_survives(where, height):
    clean = scene((80, 40, 40))
    series = clean + SIGMA * gaussian(clean.shape)
    series[where] += height * SIGMA
    assert (denoised(series) - clean)[where].mean() > 0.85 * (series - clean)[where].mean()


def test_noise_alone_leaves_next_to_nothing():
    assert rms(denoised(gaussian((60, 40, 40)))) < 0.06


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


@pytest.mark.parametrize(
    "series",
    [np.zeros((8, 9, 9)), np.full((8, 9, 9), np.nan), np.tile(CLEAN[0], (8, 1, 1))],
)
def test_without_noise_nothing_changes(series):
    np.testing.assert_array_equal(denoised(series.astype("f")), series)
    assert not lowrank.is_series(series)


def test_one_page_is_no_series():
    np.testing.assert_array_equal(lowrank.denoise(NOISY[:1], SIGMA), NOISY[:1])
    assert not lowrank.is_series(NOISY[:1])


def test_a_clean_series_is_kept():
    assert rms(denoised(CLEAN) - CLEAN) < 1e-4


@pytest.mark.parametrize("shape", [(6, 1, 1), (6, 1, 40), (8, 3, 3), (99, 4, 4), (7, 30, 1, 1)])
@pytest.mark.parametrize("kind", ["auto", "poisson", "rician"])
def test_any_shape_works(shape, kind):
    series = 9 + gaussian(shape)
    found = solved(series, noise=kind, noise_map=True)
    assert found.noise_map.shape == shape
    assert rms(found.image - 9) <= rms(series - 9)


def test_complex_pages_may_each_have_their_own_phase():
    slopes = 0.1 * gaussian((24, 1, 1), 3)
    clean = (CLEAN * np.exp(1j * slopes * np.arange(48))).astype(np.complex64)
    series = clean + SIGMA * (gaussian(clean.shape) + 1j * gaussian(clean.shape, 2))
    found = solved(series, noise_map=True)
    result, levels = found.image, found.noise_map
    assert result.dtype == np.complex64
    assert np.median(levels) == pytest.approx(SIGMA, rel=0.05)
    assert rms(result - clean) < 0.3 * rms(series - clean)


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


def test_unrelated_pictures_are_recognised_even_in_one_mask():
    stack = np.stack([scene((1, 48, 48), seed=seed)[0] for seed in range(12)])
    stack += SIGMA * gaussian(stack.shape)
    assert lowrank.is_series(NOISY)
    assert not lowrank.is_series(stack)
    assert not lowrank.is_series(stack * (np.hypot(*np.ogrid[-24:24, -24:24]) < 20))
