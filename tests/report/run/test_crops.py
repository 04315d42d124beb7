import re

import numpy as np

from tests.helpers.pictures import noisy, to_bytes
from tests.helpers.reports import CLEAN, entry, report, report_text


def test_the_crop_is_at_full_size_on_the_detail():
    clean = np.full((900, 1700), 128, np.uint8)
    clean[700:748, 1500:1564] = CLEAN
    before = to_bytes(noisy(clean / 255, 0.1))
    page = report(entry("a", before, clean))
    (x,), (y,) = (map(int, page.every("rect", key)) for key in "xy")
    assert x <= 1500 < 1564 <= x + 384
    assert y <= 700 < 748 <= y + 384
    low, high = map(int, re.search(r"stretched from (\d+) to (\d+)|$", report_text()).groups(0))
    shown = page.pictures("before")[0] / 255 * ((high or 255) - low) + low
    np.testing.assert_allclose(shown, before[y:, x:][:384, :384].clip(low, high or 255), atol=1.5)


def test_the_crop_of_an_inpainted_image_is_on_the_gap():
    after = np.tile(CLEAN / 255, (10, 10))
    before = after.copy()
    before[440:450, 600:610] = np.nan
    page = report(entry("a", before, after), command="inpaint")
    assert np.count_nonzero(page.pictures("what changed")[0] != 128) == 100
