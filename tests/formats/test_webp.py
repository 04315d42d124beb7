import numpy as np

from tests.helpers.formats import by_pillow, noise, page_of, rewrite, with_pillow


def test_webp_is_lossy_only_when_a_quality_is_given():
    data = by_pillow(noise((16, 16, 3)), "WEBP", quality=50)
    output, losses = rewrite(data)
    assert np.array_equal(with_pillow(output), page_of(data).pixels)
    assert losses == ""
    assert "lossy" in rewrite(data, quality=50)[1]


def test_grey_comes_back_from_webp_as_grey():
    output, _ = rewrite(by_pillow(noise((4, 5)), "PNG"), "webp")
    assert np.array_equal(page_of(output).pixels, noise((4, 5)))
