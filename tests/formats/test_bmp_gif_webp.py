import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from tests.helpers.formats import ICC, by_pillow, noise, page_of, rewrite, with_pillow


@pytest.mark.parametrize("format", ["bmp", "webp"])
@given(st.integers(1, 9), st.integers(1, 9), st.sampled_from(["L", "LA", "RGB", "RGBA"]))
def test_lossless_round_trip(format, height, width, mode):
    samples = noise((height, width, 4))
    samples[0, 0, 3] = 0  # the colour under it must survive
    image = Image.fromarray(samples).convert(mode)
    output, _ = rewrite(by_pillow(image, "PNG"), format)
    again, losses = rewrite(output)
    assert np.array_equal(with_pillow(again).convert("RGBA"), image.convert("RGBA"))
    assert losses == ""


@pytest.mark.parametrize("format", ["BMP", "GIF"])
@pytest.mark.parametrize(("mode", "colour"), [("1", "grey"), ("L", "grey"), ("P", "rgb")])
def test_palettes_are_expanded(format, mode, colour):
    image = Image.fromarray(noise((7, 9, 3))).convert(mode)
    data = by_pillow(image, format)
    assert page_of(data).colour == colour
    assert np.array_equal(with_pillow(rewrite(data)[0]).convert("RGB"), image.convert("RGB"))


def test_bmp_keeps_its_profile_and_resolution():
    data = by_pillow(noise((3, 5, 3)), "PNG", icc_profile=ICC, dpi=(300, 150))
    bitmap, losses = rewrite(rewrite(data, "bmp")[0])
    assert with_pillow(bitmap).info["dpi"] == pytest.approx((300, 150), abs=0.02)
    assert (with_pillow(rewrite(bitmap, "png")[0]).info["icc_profile"], losses) == (ICC, "")


def test_gif_transparency_and_comment_survive_both_ways():
    image = Image.fromarray(noise((7, 9, 3))).quantize(16)
    data = by_pillow(image, "GIF", transparency=3, comment="a note")
    assert np.array_equal(page_of(data).visible, np.asarray(image) != 3)
    assert with_pillow(rewrite(data)[0]).info["Comment"] == "a note"
    output, losses = rewrite(data, "gif")
    assert np.array_equal(page_of(output).visible, np.asarray(image) != 3)
    assert (with_pillow(output).info["comment"], losses) == (b"a note", "")


def test_webp_is_lossy_only_when_a_quality_is_given():
    data = by_pillow(noise((16, 16, 3)), "WEBP", quality=50)
    output, losses = rewrite(data)
    assert np.array_equal(with_pillow(output), page_of(data).pixels)
    assert losses == ""
    assert "lossy" in rewrite(data, quality=50)[1]


def test_grey_comes_back_from_webp_as_grey():
    output, _ = rewrite(by_pillow(noise((4, 5)), "PNG"), "webp")
    assert np.array_equal(page_of(output).pixels, noise((4, 5)))
