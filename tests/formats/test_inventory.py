"""Every part of a file is kept, or reported, or only says how the pixels were stored."""

import io
import re

import numpy as np
import pytest
import tifffile

from tests.helpers.formats import (
    XMP,
    by_numpy,
    by_pillow,
    by_tifffile,
    camera_exif,
    noise,
    png_chunk,
    rewrite,
    with_jpeg_segment,
    with_pillow,
    with_png_chunks,
    with_tifffile,
)
from tests.helpers.inventory import TRAILER, inventory
from tl1cli.formats import format_of_suffix
from tl1cli.formats.tiff import writer

TIFF_STORAGE = """BitsPerSample Compression PhotometricInterpretation FillOrder SamplesPerPixel
    PlanarConfiguration Predictor SampleFormat RowsPerStrip StripOffsets StripByteCounts TileWidth
    TileLength TileOffsets TileByteCounts YCbCrCoefficients YCbCrSubSampling YCbCrPositioning
    ReferenceBlackWhite JPEGProc JPEGInterchangeFormat JPEGInterchangeFormatLength JPEGQTables
    JPEGRestartInterval JPEGDCTables JPEGACTables ColorMap"""
STORAGE = {*TIFF_STORAGE.split(), "IHDR", "IDAT", "PLTE", "tRNS", "hIST", "VP8X", "VP8 ", "VP8L"}
STORAGE |= {"C0", "C2", "C4", "DA", "DB", "DD"}  # JPEG's frames, scans and tables
# Put in other terms when a palette is expanded. test_corpus.py checks the values.
RESTATED = {"bKGD", "sBIT"}
# What a report calls the parts that it does not call by their name.
WORDS = {
    "ImageSourceData": "Photoshop layers",
    "SubIFDs": "sub-images",
    "APP11": "content credentials",
    TRAILER: "after the end",
}

RGB = noise((8, 8, 3))
PNG, JPEG, WEBP = (by_pillow(RGB, format) for format in ("PNG", "JPEG", "WEBP"))
PROGRESSIVE = by_pillow(RGB, "JPEG", progressive=True)
LAST_SCAN = PROGRESSIVE.rindex(b"\xff\xda")


def with_webp_chunk(name, content):
    data = by_pillow(RGB, "WEBP", xmp=XMP) + name + len(content).to_bytes(4, "little") + content
    return data[:4] + (len(data) - 8).to_bytes(4, "little") + data[8:]


MADE = {
    "two descriptions": by_tifffile(noise((2, 5, 6, 7)), description="note"),
    "a private directory": by_tifffile(RGB, extratags=[(50001, 13, 1, 8)]),
    "png with a trailer": PNG + b"more",
    "png with private chunks": with_png_chunks(
        PNG, png_chunk(b"prVt", b"1"), png_chunk(b"prVT", b"2")
    ),
    "jpeg with a trailer": JPEG + b"SEFH a maker's own data",
    "jpeg with credentials": with_jpeg_segment(JPEG, 0xEB, b"JP signature"),
    "a comment between scans": PROGRESSIVE[:LAST_SCAN]
    + b"\xff\xfe\0\6late"
    + PROGRESSIVE[LAST_SCAN:],
    "webp with a private chunk": with_webp_chunk(b"PSAI", b"layers"),
    "webp with a trailer": WEBP + b"more",
}


def comparable(name, value):
    """A file that stands alone loses the links to its old name; `test_ome_sets` follows them."""
    return name, re.sub(r"<UUID .*?</UUID>", "", str(value))


def lost_in_silence(data):
    output, losses = rewrite(data)
    after = [comparable(*part) for part in inventory(output)]
    return [
        name
        for name, value in inventory(data)
        if name not in STORAGE
        and comparable(name, value) not in after
        and not (name in RESTATED and name in dict(after))
        and WORDS.get(name, name) not in losses
    ]


@pytest.mark.parametrize("folder", ["formats", "reported", "stacks"])
def test_the_corpus(test_data, folder):
    files = [
        path
        for path in sorted((test_data / folder).rglob("*"))
        if format_of_suffix(path.suffix) and not path.name.startswith("multifile")
    ]
    lost = {
        path.name: lost_in_silence(path.read_bytes()) for path in files if path.suffix != ".fits"
    }
    assert files
    assert {name: parts for name, parts in lost.items() if parts} == {}


@pytest.mark.parametrize("name", MADE)
def test_what_the_corpus_lacks(name):
    assert lost_in_silence(MADE[name]) == []


def test_a_second_description_keeps_the_shape_of_a_stack():
    stack = noise((2, 5, 6, 7))
    data = by_tifffile(stack, description="note", metadata={"axes": "TZYX"})
    output = with_tifffile(rewrite(data)[0])
    assert (output.series[0].axes, output.pages[0].description) == ("TZYX", "note")
    assert np.array_equal(output.asarray(), stack)
    assert with_pillow(rewrite(data, "png")[0]).getexif()[270] == "note"


def test_vendor_blocks_outside_the_directories_are_reported():
    assert "TVIPS" in rewrite(by_tifffile(RGB, extratags=[(37706, "I", 1, 8)]))[1]
    data = rewrite(by_tifffile(RGB))[0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "CLASSIC_LIMIT", 0)
        patch.setattr(writer, "_HEADER_BYTES", 32)
        data = rewrite(data)[0]
    assert "ScanImage" in rewrite(data[:16] + (117637889).to_bytes(4, "little") + data[20:])[1]


def test_a_second_array_in_a_npy_file_is_reported():
    assert "after the end" in rewrite(by_numpy(RGB) + by_numpy(RGB))[1]


def test_gif_extensions_are_kept_or_reported():
    data = by_pillow(RGB, "GIF", comment="one")
    output, losses = rewrite(data[:-1] + b"!\xfe\3two\0!\xff\x0bPRIVATE 1.0\1x\0;")
    assert with_pillow(output).text["Comment"] == "one\ntwo"
    assert "GIF extensions" in losses


def test_an_exif_thumbnail_that_a_tiff_cannot_take_is_reported():
    block = bytearray(camera_exif())
    link = 16 + 12 * int.from_bytes(block[14:16])
    block[link : link + 4] = (len(block) - 6).to_bytes(4)
    assert "thumbnail" in rewrite(by_pillow(RGB, "JPEG", exif=bytes(block) + bytes(6)), "tiff")[1]


def test_micro_manager_readers_find_the_new_pixels_by_the_index(test_data):
    (path,) = (test_data / "reported").glob("*MMStack*")
    output, losses = rewrite(path, change=lambda page: page.with_pixels(page.pixels // 2))
    before = tifffile.imread(path)
    assert (with_tifffile(output).series[0].kind, losses) == ("mmstack", "")
    assert np.array_equal(with_tifffile(output).asarray(), before // 2)
    as_ome = tifffile.TiffFile(io.BytesIO(output), is_mmstack=False).series
    assert np.array_equal(np.stack([series.asarray() for series in as_ome], 1), before // 2)
