import struct

import imagecodecs
import numpy as np
import pytest
from PIL import ImageOps

from tests.helpers.formats import (
    ICC,
    MAKE,
    XMP,
    by_pillow,
    camera_exif,
    noise,
    page_of,
    rewrite,
    with_pillow,
)

RGB = noise((10, 14, 3))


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


def test_an_hdr_colour_space_is_kept_or_reported():
    pixels = noise((10, 14, 3), "u2", top=1023)
    source = imagecodecs.avif_encode(pixels, bitspersample=10, primaries=9, transfer=16)
    assert b"nclx\0\x09\0\x10" in rewrite(source, "avif")[0]
    assert b"cICP\x09\x10\0\1" in rewrite(source, "png")[0]
    assert "colour space" in rewrite(source, "tiff")[1]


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
