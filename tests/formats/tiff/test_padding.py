import numpy as np
import pytest

from tests.helpers.formats import by_tifffile, noise, page_of, pages_of, with_tag, with_tifffile
from tl1cli.errors import ImageError


@pytest.mark.parametrize("compression", ["lzw", "packbits", "zlib", "jpeg"])
def test_a_short_strip_is_not_padded(compression):
    data = by_tifffile(noise((64, 64)), compression=compression)
    with pytest.raises(ImageError):
        pages_of(with_tag(data, "StripByteCounts", 1500))


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u1", {}),
        ("u2", {"predictor": True}),
        ("f4", {"predictor": True}),
        ("u2", {"extratags": [(42113, "s", 0, "7")]}),  # GDAL's no-data value
        ("u1", {"tile": (32, 48)}),
    ],
)
@pytest.mark.parametrize("compression", ["zlib", "zstd"])
def test_a_sound_stream_of_too_few_rows_is_not_padded(compression, dtype, options):
    pixels = noise((32, 48), dtype)
    short = by_tifffile(pixels[:16], compression=compression, **options | {"tile": None})
    data = by_tifffile(pixels, compression=compression, **options)
    page, kind = with_tifffile(short).pages[0], "Tile" if "tile" in options else "Strip"
    data = with_tag(data, f"{kind}Offsets", len(data) + page.dataoffsets[0]) + short
    with pytest.raises(ImageError, match=r"cut short|corrupted"):
        pages_of(with_tag(data, f"{kind}ByteCounts", page.databytecounts[0]))


@pytest.mark.parametrize("options", [{"rowsperstrip": 7}, {"tile": (16, 16)}, {"predictor": True}])
@pytest.mark.parametrize("compression", ["lzw", "packbits", "zlib", "zstd", "lzma"])
def test_whole_strips_and_tiles_that_end_in_black_are_not_taken_for_padded(compression, options):
    pixels = noise((30, 21, 3))
    pixels[:, -3:] = 0
    data = by_tifffile(pixels, compression=compression, **options)
    np.testing.assert_array_equal(page_of(data).pixels, pixels)
