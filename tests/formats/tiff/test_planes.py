"""Which planes of a file are the image, and which files are refused."""

import io
import struct

import numpy as np
import pytest
import tifffile

from tests.helpers.formats import by_pillow, by_tifffile, noise, page_of, pages_of, with_tag
from tl1cli.errors import ImageError

STACK = noise((3, 2, 9, 7), "u2")


def test_a_plane_cut_from_an_imagej_stack_is_one_page():
    data = by_pillow(STACK[0, 0], "TIFF", description="ImageJ=1.53\nimages=6\nslices=6\n")
    assert np.array_equal(page_of(data).pixels, STACK[0, 0])


def test_a_preview_is_not_taken_for_the_image():
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream) as tiff:
        tiff.write(noise((2, 2, 3)), subifds=1, subfiletype=1)
        tiff.write(noise((8, 8), "u2"), photometric="cfa")
    with pytest.raises(ImageError, match="camera RAW"):
        pages_of(stream.getvalue())


@pytest.mark.parametrize(
    ("tag", "value", "cause"),
    [
        ("ImageLength", 12, "not listed"),
        ("StripByteCounts", (0, 0), "never written"),
        ("PhotometricInterpretation", 32845, "LogLuv"),
        ("Compression", 32809, "THUNDERSCAN"),
    ],
)
def test_what_cannot_be_read_is_named(tag, value, cause):
    data = by_tifffile(noise((8, 8)), rowsperstrip=4, compression="zlib")
    with pytest.raises(ImageError, match=cause):
        pages_of(with_tag(data, tag, value))


def test_a_loop_of_pages_ends():
    data = bytearray(by_tifffile(noise((2, 2))))
    (count,) = struct.unpack_from("<H", data, 8)
    struct.pack_into("<I", data, 10 + 12 * count, 8)
    with pytest.raises(ImageError, match="loop"):
        pages_of(bytes(data))
