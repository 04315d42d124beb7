import pytest

from tests.helpers.formats import ICC, by_pillow, noise, rewrite, with_pillow


def test_bmp_keeps_its_profile_and_resolution():
    data = by_pillow(noise((3, 5, 3)), "PNG", icc_profile=ICC, dpi=(300, 150))
    bitmap, losses = rewrite(rewrite(data, "bmp")[0])
    assert with_pillow(bitmap).info["dpi"] == pytest.approx((300, 150), abs=0.02)
    assert (with_pillow(rewrite(bitmap, "png")[0]).info["icc_profile"], losses) == (ICC, "")
