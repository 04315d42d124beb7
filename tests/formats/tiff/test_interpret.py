"""Colours, alpha, palettes, mosaics and gaps."""

import io
import json

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.helpers.formats import (
    as_float,
    by_pillow,
    by_tifffile,
    doubled,
    noise,
    page_of,
    rewrite,
    with_pillow,
    with_tag,
    with_tifffile,
)

DATA = noise((6, 8, 2), "u2", top=4000)


def test_min_is_white_is_inverted_only_for_display():
    data = by_tifffile(np.array([[True, False]]), photometric="miniswhite")
    assert page_of(data).displayed().pixels.tolist() == [[0, 255]]
    for format in ("tiff", "png"):
        assert np.asarray(with_pillow(rewrite(data, format)[0])).tolist() == [[False, True]]


@pytest.mark.parametrize("factor", [1, 256, 257])
def test_a_palette_becomes_rgb(factor):
    palette, indices = noise((3, 256)), noise((2, 5, 6))
    data = by_tifffile(indices, photometric="palette", colormap=palette.astype("u2") * factor)
    output = with_tifffile(rewrite(data)[0]).asarray()
    np.testing.assert_array_equal(output, palette.T[indices], strict=True)


def test_an_imagej_lookup_table_stays_one():
    green = np.outer([0, 256, 0], np.arange(256)).astype("u2")
    data = by_tifffile(noise((5, 6)), imagej=True, colormap=green)
    assert np.array_equal(page_of(data).pixels, noise((5, 6)))
    assert np.array_equal(with_tifffile(rewrite(data)[0]).pages[0].colormap, green)


def test_premultiplied_alpha():
    samples = np.array([[[50, 20, 0, 102], [0, 0, 0, 0]]], np.uint8)
    data = by_tifffile(samples, photometric="rgb", extrasamples=[1])
    assert with_pillow(rewrite(data, "png")[0]).getpixel((0, 0)) == (125, 50, 0, 102)
    page = page_of(data)
    assert page.with_pixels(page.pixels + 60).pixels.tolist() == [[[102, 80, 60], [0, 0, 0]]]


def test_lab_chroma_is_continuous_through_zero():
    samples = np.array([[[9, -1, 1], [9, 1, -1]]], np.int8).view(np.uint8)
    data = by_tifffile(samples, photometric="cielab")
    assert page_of(data).pixels.tolist() == [[[9, 127, 129], [9, 129, 127]]]
    assert np.array_equal(with_tifffile(rewrite(data)[0]).asarray(), samples)


def test_ycbcr_becomes_rgb():
    rgb = noise((6, 6, 3))
    data = by_pillow(Image.fromarray(rgb).convert("YCbCr"), "TIFF")
    np.testing.assert_allclose(page_of(data).pixels, rgb.astype(int), atol=3)


def test_subsampled_ycbcr_agrees_with_libtiff():
    blocks = by_tifffile(noise((6, 8, 3)), photometric="ycbcr", compression="lzw")
    data = with_tag(blocks, "YCbCrSubSampling", (2, 2))
    expected = np.asarray(with_pillow(data).convert("RGB"), int)
    np.testing.assert_allclose(page_of(data).pixels, expected, atol=1)


def test_geotiff_tags_and_gaps():
    heights = np.array([[-9999, 5, -9998]], np.int16)
    extra = [(33550, "d", 3, (30, 30, 0)), (34735, "H", 4, (1, 1, 0, 0)), (42113, "s", 0, "-9999")]
    data = by_tifffile(heights, extratags=extra, byteorder=">")
    page = page_of(data)
    assert page.visible.tolist() == [[False, True, True]]
    assert page.with_pixels(heights - 1).pixels.tolist() == [[-9999, 4, -9998]]
    tags = with_tifffile(rewrite(data)[0]).pages[0].tags
    assert [tags[code].value for code, *_ in extra] == [value for *_, value in extra]
    assert np.isnan(page_of(rewrite(data, change=as_float)[0]).pixels).tolist() == [[1, 0, 0]]
    assert "GeoTIFF" in rewrite(data, "png")[1]


def test_a_transparency_mask_hides_pixels_and_is_copied():
    stream, mask = io.BytesIO(), noise((5, 11)) > 99
    with tifffile.TiffWriter(stream) as tiff:
        tiff.write(noise((5, 11)), metadata=None)
        tiff.write(mask, photometric="mask", subfiletype=4, metadata=None)
    assert np.array_equal(page_of(stream.getvalue()).visible, mask)
    assert np.array_equal(with_tifffile(rewrite(stream.getvalue())[0]).pages[1].asarray(), mask)


def marked_palette():
    palette = np.tile(np.arange(256, dtype="u2") * 257, (3, 1))
    palette[:, 255] = 65535, 0, 0
    return palette


def test_a_coloured_palette_entry_that_no_pixel_uses_leaves_the_image_grey():
    pixels = noise((5, 6), top=254)
    data = by_tifffile(pixels, photometric="palette", colormap=marked_palette())
    assert page_of(data).colour == "grey"
    assert np.array_equal(with_tifffile(rewrite(data)[0]).asarray(), pixels)


def test_one_coloured_pixel_makes_a_whole_palette_stack_rgb():
    stack = noise((2, 5, 6), top=254)
    stack[1, 0, 0] = 255
    data = by_tifffile(stack, photometric="palette", colormap=marked_palette())
    assert np.array_equal(with_tifffile(rewrite(data)[0]).asarray(), marked_palette().T[stack] >> 8)


@pytest.mark.parametrize(
    "options",
    [
        {
            "photometric": "cfa",
            "extratags": [(33421, "H", 2, (2, 2)), (33422, "B", 4, b"\1\0\2\1")],
        },
        {"extratags": [(51123, "s", 0, json.dumps({"Camera-PixelFormat": "BayerGR12"}))]},
        {"extratags": [(51123, "s", 0, json.dumps({"Camera-Sensor CFA Pattern": "GRBG"}))]},
    ],
    ids=["TIFF/EP", "GenICam", "named"],
)
def test_a_bayer_mosaic(options):
    source = by_tifffile(DATA[..., 0], **options)
    kept = page_of(rewrite(source)[0])
    assert page_of(source).bayer == kept.bayer == "GRBG"
    assert np.array_equal(kept.pixels, DATA[..., 0])
    assert page_of(rewrite(source, change=doubled)[0]).bayer is None
