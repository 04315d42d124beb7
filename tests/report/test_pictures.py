"""How dark and dim data is made visible."""

import re

import numpy as np
import pytest

from tests.helpers.reports import CLEAN, NOISY, entry, report, report_text


def test_a_dark_crop_is_brightened_and_says_so():
    dark = CLEAN // 12
    dark[:2] = 255  # so that the whole is not stretched
    page = report(entry("a", dark, dark))
    gamma = float(re.search(r"brightened with a gamma of ([\d.]+)", report_text())[1])
    assert gamma < 0.7
    np.testing.assert_allclose(page.pictures("after"), [255 * (dark / 255) ** gamma], atol=0.51)


@pytest.mark.parametrize(
    "stored",
    [
        lambda pixels: pixels // 8,
        lambda pixels: pixels.astype(np.uint16) + 100,
        lambda pixels: pixels.astype(np.int16) * 8 - 1000,
        lambda pixels: pixels * 1e-3 + 1e6,
    ],
    ids=["dim", "16-bit", "signed", "offset"],
)
def test_data_that_would_be_invisible_is_stretched(stored):
    after = report(entry("a", stored(NOISY), stored(CLEAN))).pictures("after")[0]
    np.testing.assert_allclose(after.astype(int), CLEAN, atol=8)
    assert "stretched from" in report_text()
