"""A file is read, with a warning, as long as its pixels are whole; and never when they are not."""

import struct
import zlib

import numpy as np
import pytest

from tests.helpers.formats import (
    by_pillow,
    by_tifffile,
    noise,
    page_of,
    pages_of,
    png_chunk,
    rewrite,
    warnings_of,
    with_pillow,
    with_png_chunks,
    with_tag,
    with_tifffile,
)
from tl1cli.errors import ImageError

GREY = noise((9, 8))
PNG, TIFF = by_pillow(GREY, "PNG"), by_tifffile(GREY, software="a long name", metadata=None)


def with_number(data, position, value):
    return data[:position] + struct.pack("<I", value) + data[position + 4 :]


def with_lost_tag(data, name):
    return with_number(data, with_tifffile(data).pages[0].tags[name].offset + 8, 10**6)


def with_lost_link(data):
    page = with_tifffile(data).pages[0]
    return with_number(data, page.offset + 2 + 12 * len(page.tags), 10**6)


BLEMISHED = {
    "no IEND": (PNG[:-12], "no end mark"),
    "zeros for IEND": (PNG[:-12] + bytes(40), "no end mark"),
    "checksum": (with_png_chunks(PNG, png_chunk(b"tEXt", b"a\0b")[:-4] + bytes(4)), "tEXt"),
    "no trailer": (by_pillow(GREY, "GIF")[:-1], "no end mark"),
    "tag": (with_lost_tag(TIFF, "Software"), "Software"),
    "link": (with_lost_link(TIFF), "past the end"),
}


@pytest.mark.parametrize("name", BLEMISHED)
def test_a_blemish_costs_a_warning_and_is_not_passed_on(name):
    data, words = BLEMISHED[name]
    output, _ = rewrite(data)
    assert words in warnings_of(data)
    assert np.array_equal(with_pillow(output), GREY)
    assert warnings_of(output) == ""


@pytest.mark.parametrize(
    "options", [{}, {"imagej": True}, {"ome": True}], ids=["shaped", "imagej", "ome"]
)
def test_a_stack_that_promises_more_pages_than_it_links_to_is_truncated(options):
    data = by_tifffile(noise((5, 9, 8)), compression="zlib", **options)
    with pytest.raises(ImageError, match="truncated"):
        pages_of(with_lost_link(data))


def test_a_tag_that_the_pixels_need_cannot_be_left_out():
    data = by_tifffile(GREY, photometric="palette", colormap=noise((3, 256), "u2"))
    with pytest.raises(ImageError, match="truncated"):
        pages_of(with_lost_tag(data, "ColorMap"))


@pytest.mark.parametrize("orientation", [1, 6])
def test_old_style_jpeg_in_strips(test_data, orientation, capfd):
    data = (test_data / "reported/old-style-jpeg-strips.tif").read_bytes()
    expected = np.asarray(with_pillow(data).convert("RGB"))
    data = with_tag(data, "Orientation", orientation)
    assert np.array_equal(page_of(data).pixels, expected)
    assert "old-style JPEG" in warnings_of(data)
    assert capfd.readouterr() == ("", "")


def test_an_oversized_chunk_is_kept_and_not_called_damaged():
    chunk = png_chunk(b"zTXt", b"Comment\0\0" + zlib.compress(bytes(65 << 20), 1))
    output, losses = rewrite(with_png_chunks(PNG, chunk))
    assert (chunk in output, losses) == (True, "")
    assert (
        rewrite(with_png_chunks(PNG, chunk), "tiff")[1] == "not kept in the TIFF output: PNG text"
    )


@pytest.mark.parametrize("size", [(96, 112), (112, 96), (400, 400), (30_000, 30_000)])
@pytest.mark.parametrize("restarts", [0, 1])
@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_a_progressive_jpeg_must_hold_the_pixels_that_it_claims(size, restarts, mode):
    photo = with_pillow(by_pillow(noise((96, 96, 3)), "BMP")).convert(mode)
    data = by_pillow(photo, "JPEG", progressive=True, restart_marker_rows=restarts)
    assert np.array_equal(page_of(data).pixels, with_pillow(data))
    start = data.index(b"\xff\xc2") + 5
    with pytest.raises(ImageError, match="scans hold less"):
        pages_of(data[:start] + struct.pack(">HH", *size) + data[start + 4 :])
