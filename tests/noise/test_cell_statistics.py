"""The cells' statistics, by the kernel and by its twin, against SciPy."""

import numpy as np
import pytest
from scipy import fft, stats

from tl1cli.noise.cell_grid import ORDER, cut
from tl1cli.noise.cell_statistics import measure_cells


@pytest.mark.parametrize("simd", ["baseline", "avx2", "", "numpy"])
@pytest.mark.parametrize("shape", [(1, 1, 16, 16), (3, 1, 48, 48), (1, 2, 32, 80)])
def test_cells_match_scipys_statistics(monkeypatch, simd, shape):
    monkeypatch.setenv("TL1_SIMD", simd)
    if simd == "numpy":
        monkeypatch.setattr("tl1cli.core.kernels.available", lambda: False)
    planes = np.random.default_rng(0).poisson(2, shape).astype(np.float32) + 100
    planes[..., :8, :8] = 101
    found = measure_cells(planes, 100, 110)

    pixels = (np.float64(cut(planes)) - 100).reshape(*found.power.shape[:-1], 8, 8) / 10
    sizes = np.abs(fft.dctn(pixels, axes=(-2, -1), norm="ortho")).reshape(found.power.shape)
    sizes[..., 0] = 0
    first = pixels[0]
    steps = np.abs(
        [first[..., ::2] - first[..., 1::2], (first[..., ::2, :] - first[..., 1::2, :]).mT]
    )
    bands = [(low <= ORDER) & (high > ORDER) for low, high in ((1, 5), (5, 9), (9, 15))]
    rings = [sizes[0][..., band].mean(axis=-1) for band in bands]
    flat = first.reshape(found.power.shape[1:])
    fourth = np.mean((flat - flat.mean(axis=-1, keepdims=True)) ** 4, axis=-1)
    for value, expected in (
        (found.power, sizes**2),
        (found.brightness, flat.mean(axis=-1)),
        (found.magnitudes, np.stack([*rings, *steps.mean(axis=(-2, -1))], axis=-1)),
        (found.equal_share, (steps == 0).mean(axis=(0, -2, -1))),
        (found.skewness[found.live], np.tanh(stats.skew(flat[found.live], axis=-1))),
        (found.fourth_moment, fourth),
    ):
        np.testing.assert_allclose(value, expected, rtol=1e-4, atol=1e-6)
    assert np.array_equal(found.live, np.ptp(flat, axis=-1) > 0)

    means = pixels.reshape(*pixels.shape[:4], 2, 2, 2, 4, 2, 4).mean(axis=(-3, -1))
    block = means.swapaxes(-3, -2).reshape(*pixels.shape[:4], 4, 4)
    coarse = (4 * fft.dctn(block, axes=(-2, -1), norm="ortho")).reshape(
        found.coarse_power.shape
    ) ** 2
    np.testing.assert_allclose(found.coarse_power[..., 1:], coarse[..., 1:], rtol=1e-3, atol=1e-4)


@pytest.mark.filterwarnings("error")
def test_cells_hold_the_dct_of_their_pixels_and_the_last_ones_overlap(rng):
    image = rng.random((20, 37), np.float32)
    power = measure_cells(image[None, None], 0, 1).power[0, 0]
    for block, cell, (top, left) in (((0, 0), 1, (0, 8)), ((1, 2), 3, (12, 29))):
        expected = fft.dctn(image[top : top + 8, left : left + 8], norm="ortho").ravel() ** 2
        np.testing.assert_allclose(power[*block, cell, 1:], expected[1:], atol=1e-5)
