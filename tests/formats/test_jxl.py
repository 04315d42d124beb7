import struct

import imagecodecs
import numpy as np
import pi_heif
import pytest
from PIL import ImageOps

from tests.helpers.formats import (
    ICC,
    ORIENTATION,
    XMP,
    by_numpy,
    by_pillow,
    camera_exif,
    linear_jxl,
    noise,
    page_of,
    rewrite,
    with_pillow,
)
from tl1cli.formats.jxl import direct

RGB = noise((10, 14, 3))


@pytest.mark.parametrize("dtype", ["u2", "f2", "f4"])
def test_jpeg_xl_keeps_wide_samples_and_their_colour_space(dtype):
    pixels = np.abs(noise((10, 14, 3), dtype))  # the newest imagecodecs cannot code both signs
    source = linear_jxl(pixels)
    output, _ = rewrite(source, "jxl")
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(output), pixels, strict=True)
    assert page_of(output).metadata.icc == page_of(source).metadata.icc != b""


@pytest.mark.parametrize("orientation", [1, 5, 6])
def test_jpeg_xl_keeps_its_metadata_and_is_shown_as_before(orientation):
    source = by_pillow(RGB, "PNG", exif=camera_exif(orientation), icc_profile=ICC)
    output, losses = rewrite(rewrite(source, "jxl")[0], "jxl")
    shown = ImageOps.exif_transpose(with_pillow(source))
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(output), shown)
    back = with_pillow(rewrite(output, "png")[0])
    assert (back.info["icc_profile"], back.getexif()[ORIENTATION]) == (ICC, orientation)
    assert not losses


def test_a_jpeg_packed_as_jpeg_xl_brings_its_compressed_boxes():
    jpeg = by_pillow(RGB, "JPEG", exif=camera_exif(), xmp=XMP)
    page = page_of(bytes(imagecodecs.jpegxl_encode_jpeg(jpeg)))
    assert (page.metadata.exif, page.metadata.xmp) == (camera_exif()[6:], XMP)
    assert page.displayed().pixels.shape == (14, 10, 3)


@pytest.mark.parametrize("top", [10, 1000, -1])
def test_lossy_jpeg_xl_does_not_take_floats_that_are_no_light(top):
    pixels = top * np.linspace(0.1, 0.9, 32 * 32, dtype="f4").reshape(32, 32)
    output, losses = rewrite(by_numpy(pixels), "jxl", quality=95)
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(output), pixels)
    assert "--quality was not used" in losses
    assert "is lossy" in rewrite(by_numpy(pixels / top), "jxl", quality=95)[1]


@pytest.mark.parametrize("dtype", ["f2", "f4"])
def test_lossless_floats_are_exact_or_the_change_is_reported(dtype):
    y, x = np.mgrid[:64, :80]
    pixels = (np.sin(x / 9) * np.cos(y / 7)).astype(dtype)  # with zeros, and tiny values near them
    output, losses = rewrite(by_numpy(pixels), "jxl")
    changed = np.count_nonzero(imagecodecs.jpegxl_decode(output) != pixels)
    assert losses.partition(",")[0] == (
        f"libjxl changed {changed} of the samples" if changed else ""
    )
    assert not changed or dtype == "f2"


@pytest.mark.parametrize("shape", [(10, 14), (10, 14, 3), (300, 280, 4)])
@pytest.mark.parametrize("scale", [1, 1e30])
def test_floats_of_both_signs_are_coded_without_loss(shape, scale):
    pixels = noise(shape, "f4") * np.float32(scale)
    output, _ = rewrite(by_numpy(pixels), "jxl")
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(output), pixels, strict=True)


@pytest.mark.parametrize("shape", [(8, 8), (40, 48), (30, 40), (9, 16), (600, 7), (5, 9000)])
def test_the_size_in_a_jpeg_xl_header(shape):
    source = bytes(imagecodecs.jpegxl_encode(np.zeros(shape, "u1"), effort=1))
    assert page_of(source).pixels.shape == shape


@pytest.mark.parametrize("colour", [(40, 100, 160), (0, 255, 0, 128)])  # the second is not in sRGB
def test_lossy_jpeg_xl_of_other_encoders_returns_to_its_profile(test_data, monkeypatch, colour):
    def in_own_colour_space(page, **options):
        info = basic_info(page, **options)
        info.uses_original_profile = False
        return info

    basic_info = direct._basic_info
    monkeypatch.setattr(direct, "_basic_info", in_own_colour_space)
    p3 = pi_heif.open_heif(test_data / "instruments/arrow.heic").info["icc_profile"]
    # With a curve of its own for blue, it is no space whose name libjxl could keep in its place.
    curve = struct.pack(">4sIHHi", b"para", 0, 0, 0, 2 << 16)
    icc = bytearray(p3 + curve)
    struct.pack_into(">I", icc, 0, len(icc))
    struct.pack_into(">II", icc, p3.index(b"bTRC") + 4, len(p3), len(curve))
    pixels = np.full((16, 16, len(colour)), colour, "u1")
    page = page_of(rewrite(by_pillow(pixels, "PNG", icc_profile=bytes(icc)), "jxl", quality=95)[0])
    np.testing.assert_allclose(page.samples(), pixels.astype(int), atol=3)
    assert page.metadata.icc == icc
