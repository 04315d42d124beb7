"""Finds strips and tiles that decode to too few bytes, which tifffile fills up without an error."""

import math
from typing import Any, BinaryIO

import imagecodecs
import tifffile
from numpy.typing import NDArray
from tifffile import COMPRESSION, FILLORDER, PREDICTOR

from tl1cli.formats.common.checks import damaged, read_exactly

# These give plain bytes, of any number. The other codecs know the size of their picture.
_OF_BYTES = (
    COMPRESSION.NONE,
    COMPRESSION.LZW,
    COMPRESSION.PACKBITS,
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.DEFLATE,
    COMPRESSION.PIXTIFF,
    COMPRESSION.LZMA,
    COMPRESSION.ZSTD,
    COMPRESSION.ZSTD_DEPRECATED,
)


def check_segments(page: tifffile.TiffPage, samples: NDArray[Any], stream: BinaryIO) -> None:
    """Of tifffile's `samples`. Only a segment that ends like a filled one is decoded again."""
    if page.is_contiguous or page.compression not in _OF_BYTES:
        return
    count = math.prod(page.chunked)
    for index, offset, size in zip(
        range(count), page.dataoffsets, page.databytecounts, strict=False
    ):
        _, (plane, z, y, x, _), (depth, height, width, _) = page.decode(None, index)
        inside = samples[plane, z : z + depth, y : y + height, x : x + width]
        if not (offset and size and _may_be_filled(page, inside[-1, -1, -2:, -1])):
            continue
        stream.seek(offset)
        length = len(_decompressed(page, read_exactly(stream, size)))
        # Some writers leave out the rows, or rows and columns, that lie beyond the image.
        rows_inside = inside.shape[0] * inside.shape[1]
        full_length = depth * height * _row_bytes(page, width)
        without_rows = rows_inside * _row_bytes(page, width)
        without_both = rows_inside * _row_bytes(page, inside.shape[2])
        if length < full_length and length not in (without_rows, without_both):
            raise damaged("one of its strips or tiles is cut short")


def _may_be_filled(page: tifffile.TiffPage, last_two: NDArray[Any]) -> bool:
    """By the last samples of a segment. It is filled before the predictor is undone."""
    if page.nodata != 0:  # the value to fill with, which is seldom another
        return True
    if page.predictor == PREDICTOR.NONE:
        return bool(last_two[-1] == 0)
    return page.predictor != PREDICTOR.HORIZONTAL or bool(last_two[0] == last_two[-1])


def _decompressed(page: tifffile.TiffPage, data: bytes) -> Any:
    if page.fillorder == FILLORDER.LSB2MSB:
        data = bytes(imagecodecs.bitorder_decode(data))
    return tifffile.TIFF.DECOMPRESSORS[page.compression](data)


def _row_bytes(page: tifffile.TiffPage, columns: int) -> int:
    bits: Any = page.bitspersample  # a tuple if the samples of a pixel differ, as in RGB 565
    pixel_bits = sum(bits) if isinstance(bits, tuple) else bits * page.shaped[-1]
    return math.ceil(columns * pixel_bits / 8)
