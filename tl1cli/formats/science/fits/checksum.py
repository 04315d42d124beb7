"""The checksums of the FITS standard, appendix J. astropy needs all the data at once for them."""

import io
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np

from tl1cli.formats.science.fits.reader import BLOCK

_ALL_ONES = 0xFFFFFFFF


def write_unit(stream: BinaryIO, header: Any, pieces: Iterable[tuple[int, bytes]]) -> None:
    """Appends a header and its data, which come as pieces with their offsets, in any order."""
    header["CHECKSUM"] = "0" * 16, "HDU checksum"
    header["DATASUM"] = "0", "data unit checksum"
    start = stream.tell()
    data_start = start + len(header.tostring())
    total = 0
    for offset, data in pieces:
        stream.seek(data_start + offset)
        stream.write(data)
        total += _sum_of_words(bytes(offset % 4) + data)
    end = stream.seek(0, io.SEEK_END)
    end += stream.write(bytes(-end % BLOCK))
    header["DATASUM"] = str(_carried(total))
    total += _sum_of_words(header.tostring().encode())
    header["CHECKSUM"] = _as_text(_ALL_ONES - _carried(total))
    stream.seek(start)
    stream.write(header.tostring().encode())
    stream.seek(end)


def _sum_of_words(data: bytes) -> int:
    return int(np.frombuffer(data + bytes(-len(data) % 4), ">u4").sum(dtype=np.uint64))


def _carried(total: int) -> int:
    """In ones' complement, what overflows 32 bits is added at the low end."""
    return total and (total - 1) % _ALL_ONES + 1


def _as_text(value: int) -> str:
    """Sixteen letters and digits that add `value` to the sum when they replace zeros."""
    columns = []
    for byte in value.to_bytes(4, "big"):
        quarter, rest = divmod(byte, 4)
        codes = [ord("0") + quarter + extra for extra in (rest, 0, 0, 0)]
        for i in (0, 2):
            while not bytes(codes[i : i + 2]).isalnum():
                codes[i : i + 2] = codes[i] + 1, codes[i + 1] - 1
        columns.append(codes)
    text = "".join(chr(code) for word in zip(*columns, strict=True) for code in word)
    return text[-1] + text[:-1]  # the card's value starts one byte before a word does
