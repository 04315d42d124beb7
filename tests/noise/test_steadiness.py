"""Choices that must not depend on the draw of the noise, or on the units."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from skimage import data

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy, photo

pytestmark = pytest.mark.filterwarnings("error")


def test_auto_takes_the_better_method_on_every_frame_of_small_print():
    page = Image.new("L", (192, 192), 230)
    line = "Sphinx of black quartz, judge my vow: 12 lazy foxes weigh 345 g. " * 2
    for row in range(16):
        ImageDraw.Draw(page).text((0, 12 * row), line[3 * row :], 25, ImageFont.load_default(12))
    clean = np.asarray(page) / 255
    for seed in range(4):
        frame = noisy(clean, 0.04, seed)
        found = tl1cli.solve(frame, method="auto")
        assert found.method == "tl1"
        by_patches = tl1cli.denoise(frame, method="tl1-patch")
        assert decibels(found.image, clean) > decibels(by_patches, clean)


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
@pytest.mark.parametrize("gain", [1e-20, 1e20])
def test_counts_may_have_any_gain(rng, method, gain):
    counts = np.float32(rng.poisson(25 * photo(96)))
    scaled = tl1cli.denoise(counts * np.float32(gain), method=method) / gain
    assert np.std(scaled - tl1cli.denoise(counts, method=method)) < 0.05


@pytest.mark.parametrize("lamp", [1, 5000])
def test_the_shared_noise_of_a_render_is_found_even_beside_a_lamp(lamp, rng):
    light = (data.astronaut()[30:222, 120:312] / 255) ** 2.2 + 0.02
    light[20:34, 20:34] *= lamp
    render = np.float32(light * rng.gamma(30, 1 / 30, (192, 192, 1)))
    found = tl1cli.solve(render, channel_axis=-1)
    assert found.noise == "poisson"
    gain = decibels(light[44:], found.image[44:]) - decibels(light[44:], render[44:])
    assert gain > (7 if lamp == 1 else 1)
