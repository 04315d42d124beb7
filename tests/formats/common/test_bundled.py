"""AVIF and JPEG XL where the C libraries within imagecodecs cannot be reached."""

import ctypes

import numpy as np
import pytest
from PIL import ImageOps

from tests.helpers.formats import (
    DECODERS,
    ENCODERS,
    ICC,
    XMP,
    by_pillow,
    camera_exif,
    linear_jxl,
    noise,
    page_of,
    rewrite,
    with_pillow,
)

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
        output, losses = rewrite(linear_jxl(noise((10, 14, 3), "u2")), "png")
        assert ("icc_profile" in with_pillow(output).info) != ("colour space" in losses)
