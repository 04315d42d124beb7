import ctypes
import struct

import imagecodecs
import numpy as np
import pi_heif
import pytest
from PIL import Image, ImageOps

from tests.helpers.formats import (
    DECODERS,
    ENCODERS,
    ICC,
    MAKE,
    ORIENTATION,
    XMP,
    by_numpy,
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


@pytest.fixture
def hidden_symbols(monkeypatch):
    """As in imagecodecs' wheel for Windows, whose modules export nothing of their libraries."""
    load = ctypes.CDLL
    monkeypatch.setattr(
        ctypes,
        "CDLL",
        lambda name, **rest: object() if "imagecodecs" in name else load(name, **rest),
    )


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
    pixels = np.abs(noise((10, 14, 3), dtype))  # the newest imagecodecs cannot code both signs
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


def test_an_avif_is_cut_to_its_clean_aperture():
    """Pillow's file gets the box in place of a profile of the same length."""
    aperture = b"clap" + struct.pack(">8i", 6, 1, 4, 1, -2, 1, 1, 1)
    source = by_pillow(RGB, "AVIF", icc_profile=b"?" * 28, subsampling="4:4:4")
    whole = page_of(source).pixels
    edited = bytearray(source.replace(b"colrprof" + b"?" * 28, aperture))
    count = edited.index(b"ipma") + 14  # of its properties, which must now be marked as essential
    for place in range(edited[count]):
        edited[count + 1 + place] |= 0x80
    np.testing.assert_array_equal(page_of(bytes(edited)).pixels, whole[4:8, 2:8])


@pytest.mark.usefixtures("hidden_symbols")
class TestWithoutTheLibrariesOwnFunctions:
    @pytest.mark.parametrize("format", DECODERS)
    @pytest.mark.parametrize("bits", [8, 10])
    @pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)])
    def test_depth_and_alpha_survive(self, format, bits, samples):
        pixels = noise((10, 3, *samples), "u1" if bits == 8 else "u2", top=2**bits - 1)
        source = ENCODERS[format](pixels, bitspersample=bits)
        output, _ = rewrite(source, format)
        np.testing.assert_array_equal(DECODERS[format](output), DECODERS[format](source))
        assert page_of(output).scale.span == 2**bits - 1

    @pytest.mark.parametrize("format", DECODERS)
    def test_it_is_shown_as_before_and_the_losses_are_named(self, format):
        source = by_pillow(RGB, "PNG", exif=camera_exif(6), icc_profile=ICC)
        output, losses = rewrite(source, format)
        shown = ImageOps.exif_transpose(with_pillow(source))
        np.testing.assert_array_equal(page_of(output).displayed().pixels, shown)
        assert "ICC profile" in losses
        assert "on this platform" in losses
        assert ("EXIF" in losses) == (b"Camera maker" not in output) == (format == "avif")

    @pytest.mark.parametrize("format", DECODERS)
    def test_quality_is_used(self, format):
        pixels = noise((32, 32, 3), top=30) + 100
        output, _ = rewrite(by_pillow(pixels, "PNG"), format, quality=80)
        assert 0 < np.abs(page_of(output).pixels - pixels.astype(int)).mean() < 10

    def test_avif_is_read_with_all_its_metadata(self):
        page = page_of(by_pillow(RGB, "AVIF", exif=camera_exif(), icc_profile=ICC, xmp=XMP))
        assert (page.metadata.icc, page.metadata.xmp) == (ICC, XMP)
        assert page.displayed().pixels.shape == (14, 10, 3)

    def test_a_colour_space_of_jpeg_xl_is_read_or_named_as_lost(self):
        output, losses = rewrite(imagecodecs.jpegxl_encode(noise((10, 14, 3), "u2")), "png")
        assert ("icc_profile" in with_pillow(output).info) != ("colour space" in losses)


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
