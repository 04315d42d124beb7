"""Small files that would cost minutes or gigabytes are refused before they do."""

import tracemalloc
import zlib

import numpy as np
import pytest

from tests.helpers.formats import (
    by_numpy,
    by_pillow,
    by_tifffile,
    noise,
    pages_of,
    png_chunk,
    with_png_chunks,
    with_tag,
)
from tests.helpers.microscopes import LEICA, needs_czi
from tl1cli.errors import ImageError
from tl1cli.formats import open_image


def comments():
    chunk = png_chunk(b"zTXt", b"Comment\0\0" + zlib.compress(bytes(63 << 20), 1))
    return with_png_chunks(by_pillow(noise((4, 4)), "PNG"), *[chunk] * 6)


def bands(count, side):
    data = by_tifffile(noise((8, 8)), compression="zlib", metadata=None)
    for name, value in ("SamplesPerPixel", count), ("ImageWidth", side), ("ImageLength", side):
        data = with_tag(data, name, value)
    return data


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (comments, "256 MB"),
        (lambda: bands(60_000, 8), "20,000"),
        (lambda: bands(10_000, 1000), "4,000,000,000 samples"),
        (lambda: by_numpy(np.zeros((3_000_000, 1, 1, 1), "u1")), "1,000,000"),
        (
            lambda: by_tifffile(
                np.zeros((3_000_000, 1, 2), "u1"), photometric="minisblack", truncate=True
            ),
            "1,000,000",
        ),
    ],
    ids=["comments", "bands", "samples", "npy pages", "tiff pages"],
)
def test_the_limit_is_named_and_little_memory_is_spent(make, limit):
    data = make()
    tracemalloc.start()
    try:
        with pytest.raises(ImageError, match=f"over the limit of {limit}"):
            pages_of(data)
        assert tracemalloc.get_traced_memory()[1] < 100 << 20
    finally:
        tracemalloc.stop()


def test_a_spectrometer_with_thousands_of_bands_is_read():
    cube = noise((2, 3, 8461))
    (page,) = pages_of(by_tifffile(cube, photometric="minisblack", planarconfig="contig"))
    assert np.array_equal(page.pixels, cube)


@pytest.mark.filterwarnings("ignore:AttachmentDirectory")
@pytest.mark.parametrize(
    "name",
    [
        "example-zstack.nd2",
        pytest.param("tiles_z.czi", marks=needs_czi),
        LEICA,
        "tooth.h5",
        "arrow.heic",
    ],
)
def test_truncated_and_oversized_files(test_data, name):
    data = (test_data / "instruments" / name).read_bytes()
    for length in 300, len(data) // 10, len(data) * 9 // 10:
        with pytest.raises(ImageError, match="truncated"):
            pages_of(data[:length])
    with pytest.raises(ImageError, match="over the limit"):
        open_image(data, max_pixels=1000)
