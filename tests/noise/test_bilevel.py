import numpy as np
import pytest
from scipy import ndimage

import tl1cli
from benchmarks import drawings
from tests.helpers.pictures import to_bytes

pytestmark = pytest.mark.filterwarnings("error")


def page_with_hairlines():
    page = drawings.lettering(1, size=384) > 0.5
    page[280:] = True
    page[290::12] = False
    return page


def test_a_bilevel_scan_stays_bilevel_and_keeps_its_hairlines(rng):
    page = page_with_hairlines()
    flipped = page ^ (rng.random(page.shape) < 0.02)
    image = 255 * flipped.astype(np.uint8)
    result = tl1cli.denoise(image, despeckle=True)
    assert set(np.unique(result)) == {0, 255}
    assert (
        np.mean((result > 0) != page) < 0.004 < np.mean(ndimage.median_filter(flipped, 3) != page)
    )
    assert np.mean(result[290::12] == 0) > 0.97
    with pytest.warns(tl1cli.ConvergenceWarning, match="--despeckle"):
        left = tl1cli.solve(image)
    assert left.unchanged.startswith("too few grey levels")
    assert left.suggestion == "--despeckle"


@pytest.mark.parametrize(
    "clean", [page_with_hairlines(), drawings.shapes(), drawings.lettering(1, 12, smooth=True)]
)
def test_clean_drawings_get_no_hint_and_keep_their_strokes(clean):
    image = to_bytes(clean.astype(float))
    np.testing.assert_array_equal(tl1cli.denoise(image), image)
    assert np.mean(tl1cli.denoise(image, despeckle=True) != image) < 1e-3  # the dot of a small i
