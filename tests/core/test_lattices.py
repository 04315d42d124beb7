"""Peaks in local spectra, against waves whose form is known."""

import numpy as np
import pytest

from tl1cli.core.lattices import in_image, in_residual, peak_heights

Y, X = np.indices((150, 200))
WAVE = np.float32(np.cos(2 * np.pi * (X + 0.4 * Y) / 5.3))


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_a_wave_is_taken_out_of_noise_and_shading(rng, scale):
    image = np.float32(scale * (WAVE + 0.05 * X + rng.normal(size=WAVE.shape)))
    assert np.std(in_image(image) / scale - WAVE) < 0.2


@pytest.mark.parametrize("level", [1e-20, 1, 1e20])
def test_a_wave_is_taken_out_of_a_residual(rng, level):
    noise = rng.normal(size=WAVE.shape)
    assert np.std(in_residual(np.float32(level * (WAVE + noise)), level) / level - WAVE) < 0.2
    assert np.std(in_residual(np.float32(level * noise), level) / level) < 0.02


def test_noise_and_a_straight_edge_have_no_periodic_part(rng):
    image = np.float32(20 * (X > 0.3 * Y + 60) + rng.normal(size=WAVE.shape))
    assert not in_image(image).any()


def test_a_blank_square_has_no_peak():
    assert peak_heights(np.ones((1, 64, 64), np.float32)) < 10
