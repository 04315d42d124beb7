"""Which method `auto` takes."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import tl1cli
from benchmarks import drawings
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy, photo


@pytest.mark.parametrize(
    ("clean", "method"),
    [(photo(), "tl1-patch"), (drawings.shapes(), "tl1")],
    ids=["photo", "shapes"],
)
def test_method_auto_follows_the_picture(clean, method):
    image = noisy(clean, 0.05)
    result = tl1cli.solve(image, method="auto")
    assert result.method == method
    np.testing.assert_array_equal(result.image, tl1cli.denoise(image, method=method))


@pytest.mark.filterwarnings("error")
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
