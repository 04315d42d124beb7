import re

import numpy as np
import pytest

from tests.helpers.reports import CLEAN, entry, report, report_text


def test_a_volume_has_a_cross_section():
    volume = np.stack([np.roll(CLEAN, 2 * z, axis=1) for z in range(9)])
    tiff = {"imagej": True, "resolution": (1, 1), "metadata": {"axes": "ZYX", "spacing": 1}}
    page = report(entry("a", 255 - volume, volume, tiff))
    row = int(re.search(r"y = (\d+) through 9 pages", report_text())[1])
    (middle, section), (_, before) = page.pictures("after"), page.pictures("before")
    np.testing.assert_array_equal(middle, volume[4])
    np.testing.assert_array_equal(section, volume[:, row])
    assert np.ptp(section) > 0
    np.testing.assert_array_equal(before, 255 - section)


def test_an_enlarged_result_is_compared_on_its_own_grid():
    large = CLEAN.repeat(2, axis=0).repeat(2, axis=1)
    page = report(entry("a", CLEAN, large), command="upscale")
    np.testing.assert_array_equal(page.pictures("before"), [large])
    assert np.ptp(page.pictures("what changed")) == 0
    assert "removed" not in report_text()


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
@pytest.mark.parametrize("shape", [(1, 1), (1, 900), (9, 9)])
def test_blank_and_tiny_images_have_pictures(shape, value):
    pixels = np.full(shape, value, np.float32)
    assert len(report(entry("a", pixels, pixels)).pictures("after")) == 1
