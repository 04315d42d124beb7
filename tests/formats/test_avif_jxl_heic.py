import imagecodecs
import numpy as np
import pi_heif
import pytest
from PIL import Image, ImageOps

from tests.formats.helpers import (
    ICC,
    MAKE,
    ORIENTATION,
    XMP,
    by_pillow,
    camera_exif,
    noise,
    page_of,
    pages_of,
    rewrite,
    with_pillow,
)
from tl1cli.errors import ImageError
from tl1cli.formats.jxl import direct

RGB = noise((10, 14, 3))
DECODERS = {"avif": imagecodecs.avif_decode, "jxl": imagecodecs.jpegxl_decode}
ENCODERS = {"avif": imagecodecs.avif_encode, "jxl": imagecodecs.jpegxl_encode}


@pytest.mark.parametrize("format", DECODERS)
@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)])
def test_depth_and_alpha_survive_without_loss(format, bits, samples):
    pixels = noise((10, 14, *samples), "u1" if bits == 8 else "u2", top=2**bits - 1)
    source = ENCODERS[format](pixels, bitspersample=bits)
    output, losses = rewrite(source, format)
    np.testing.assert_array_equal(DECODERS[format](output), DECODERS[format](source))
    assert page_of(output).scale.span == 2**bits - 1
    assert not losses


@pytest.mark.parametrize("dtype", ["u2", "f2", "f4"])
def test_jpeg_xl_keeps_wide_samples_and_their_colour_space(dtype):
    pixels = noise((10, 14, 3), dtype)
    source = imagecodecs.jpegxl_encode(pixels)  # marked as linear
    output, _ = rewrite(source, "jxl")
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(output), pixels, strict=True)
    assert page_of(output).metadata.icc == page_of(source).metadata.icc != b""


def test_sixteen_bits_become_twelve_in_avif():
    pixels = noise((10, 14), "u2")
    output, losses = rewrite(by_pillow(pixels, "PNG"), "avif")
    np.testing.assert_allclose(imagecodecs.avif_decode(output) / 4095, pixels / 65535, atol=2e-4)
    assert "12 bits" in losses


@pytest.mark.parametrize("orientation", range(1, 9))
def test_avif_keeps_its_metadata_and_is_shown_as_before(orientation):
    source = by_pillow(RGB, "AVIF", exif=camera_exif(orientation), icc_profile=ICC, xmp=XMP)
    shown = np.asarray(ImageOps.exif_transpose(with_pillow(source)))
    for format in "avif", "png":
        image = with_pillow(rewrite(source, format)[0])
        assert (image.info["icc_profile"], image.info["xmp"]) == (ICC, XMP)
        assert image.getexif()[MAKE] == "Camera maker"
        np.testing.assert_allclose(ImageOps.exif_transpose(image), shown.astype(int), atol=2)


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


def test_an_hdr_colour_space_is_kept_or_reported():
    pixels = noise((10, 14, 3), "u2", top=1023)
    source = imagecodecs.avif_encode(pixels, bitspersample=10, primaries=9, transfer=16)
    assert b"nclx\0\x09\0\x10" in rewrite(source, "avif")[0]
    assert b"cICP\x09\x10\0\1" in rewrite(source, "png")[0]
    assert "colour space" in rewrite(source, "tiff")[1]


@pytest.mark.parametrize("format", DECODERS)
def test_quality_makes_it_lossy_but_not_its_alpha(format):
    pixels = np.dstack([noise((32, 32, 3), top=30) + 100, noise((32, 32), seed=1) | 1])
    output, losses = rewrite(by_pillow(pixels, "PNG", icc_profile=ICC), format, quality=80)
    error = np.abs(page_of(output).samples() - pixels.astype(int))
    assert 0 < error[..., :3].mean() < 10
    assert not error[..., 3].any()
    assert "lossy" in losses


@pytest.mark.parametrize("format", DECODERS)
def test_refusals(format):
    source = bytes(ENCODERS[format](noise((64, 64, 3))))
    with pytest.raises(ImageError, match="over the limit"):
        pages_of(source, max_pixels=4000)
    for length in 40, len(source) // 2, len(source) - 9:
        with pytest.raises(ImageError, match="truncated"):
            pages_of(source[:length])
    with pytest.raises(ImageError, match="animated"):
        pages_of(bytes(ENCODERS[format](noise((3, 16, 16, 3)))))


def test_heic_becomes_an_upright_png(test_data):
    source = (test_data / "instruments/L_exif_xmp_iptc.heic").read_bytes()
    output, losses = rewrite(source, "png")
    image, own = with_pillow(output), pi_heif.open_heif(source)
    np.testing.assert_array_equal(image, own)
    assert image.info["xmp"] == own.info["xmp"].rstrip(b"\0")
    assert image.getexif()[MAKE] == own.to_pillow().getexif()[MAKE]
    assert "IPTC" in losses

    source = (test_data / "instruments/arrow.heic").read_bytes()
    page, stated = page_of(source), Image.Exif()
    stated.load(page.metadata.exif)
    assert (page.pixels.shape, stated[ORIENTATION]) == ((4032, 3024, 3), 1)
    assert page.metadata.icc == pi_heif.open_heif(source).info["icc_profile"]


def test_lossy_jpeg_xl_of_other_encoders_returns_to_its_profile(test_data, monkeypatch):
    def in_own_colour_space(page, **options):
        info = basic_info(page, **options)
        info.uses_original_profile = False
        return info

    basic_info = direct._basic_info
    monkeypatch.setattr(direct, "_basic_info", in_own_colour_space)
    icc = pi_heif.open_heif(test_data / "instruments/arrow.heic").info["icc_profile"]
    pixels = np.full((16, 16, 3), (40, 100, 160), "u1")
    page = page_of(rewrite(by_pillow(pixels, "PNG", icc_profile=icc), "jxl", quality=95)[0])
    np.testing.assert_allclose(page.pixels, pixels.astype(int), atol=3)
    assert page.metadata.icc == icc
