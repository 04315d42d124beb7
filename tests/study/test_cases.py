from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.pictures import box_and_bar
from tests.helpers.studies import noisy_case


def test_a_large_image_is_searched_on_pieces_from_all_over_it():
    rows, columns = np.mgrid[:2000, :500].astype(np.float32)
    whole = noisy_case(255 * np.dstack([rows, columns]), 0.1)
    part = replace(whole, visible=rows > 1000).excerpt()
    assert part.clean.shape == (768, 500, 2)
    kept = part.clean[:, 0, 0].round().astype(int)
    assert set(kept // 500) == {0, 1, 2, 3}
    np.testing.assert_array_equal(part.noisy, whole.noisy[kept])
    np.testing.assert_array_equal(part.visible[:, 0], kept > 1000)


def test_the_noise_level_is_measured_from_the_pair():
    assert noisy_case(box_and_bar(), 0.07).sigma == pytest.approx(0.07, rel=0.03)
