"""Netpbm's PBM, PGM and PPM, plain or raw. The maximum value is kept, not stretched."""

import io
import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.common.checks import (
    check_page_count,
    check_size,
    damaged,
    read_exactly,
    size_of,
    truncated,
)
from tl1cli.formats.common.page import Page, PageLoader
from tl1cli.formats.common.samples import read_array
from tl1cli.formats.common.target import Capacity, Target
from tl1cli.formats.embedded.metadata import Metadata
from tl1cli.frozen import frozen
from tl1cli.pixels.colour import bt601_luma

CAPACITY = Capacity(
    bits=16, metadata=("comment",), alpha=False, pages=True, full_scales=range(1, 65536)
)
_PLAIN, _BILEVEL, _COLOUR = (b"P1", b"P2", b"P3"), (b"P1", b"P4"), (b"P3", b"P6")
_RAW = (b"P4", b"P5", b"P6")
_BY_SUFFIX = dict(zip((".pbm", ".pgm", ".ppm"), _RAW, strict=True))
_MAX_DIGITS = 18


@frozen
class _Header:
    magic: bytes
    width: int
    height: int
    maximum: int
    comment: bytes
    start: int  # of the samples

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(">u2" if self.maximum > 255 else "u1")

    @property
    def stored_shape(self) -> tuple[int, int, int]:
        width = -(-self.width // 8) if self.magic == b"P4" else self.width
        return self.height, width, 3 if self.magic in _COLOUR else 1


def read(stream: BinaryIO, max_pixels: int) -> list[PageLoader]:
    """Raw images may follow each other in one file, and are then its pages."""
    loaders: list[PageLoader] = []
    magic = read_exactly(stream, 2)
    while True:
        header = _read_header(stream, magic)
        check_size(header.width, header.height, max_pixels)
        loaders.append(partial(_load, stream, header))
        check_page_count(len(loaders))
        if magic in _PLAIN:
            return loaders
        end = header.start + math.prod(header.stored_shape) * header.dtype.itemsize
        if end > size_of(stream):
            raise truncated()
        stream.seek(end)
        while (byte := stream.read(1)).isspace() or byte == b"\0":
            pass
        if not byte:
            return loaders
        magic = byte + stream.read(1)
        if magic not in _PLAIN + _RAW:  # as when line ends were converted: the rows are shifted
            raise damaged("it holds more data than its header describes")


def _read_header(stream: BinaryIO, magic: bytes) -> _Header:
    numbers: list[int] = []
    comments, digits = [], b""
    while len(numbers) < (2 if magic in _BILEVEL else 3):
        byte = read_exactly(stream, 1)
        if byte == b"#":
            comment = bytearray()
            while (byte := read_exactly(stream, 1)) not in b"\r\n":
                comment += byte
            comments.append(comment.removeprefix(b" "))
        if byte.isdigit() and len(digits) < _MAX_DIGITS:
            digits += byte
        elif not byte.isspace():
            raise damaged("its PNM header holds something other than a size and a maximum")
        elif digits:
            numbers.append(int(digits))
            digits = b""
    width, height, maximum = [*numbers, 1][:3]
    if not 0 < maximum < 65536:
        raise damaged(f"its maximum value, {maximum}, is not between 1 and 65535")
    header = partial(_Header, magic, width, height, maximum, b"\n".join(comments))
    return header(stream.tell() + _has_windows_line_end(stream, header(stream.tell())))


def _has_windows_line_end(stream: BinaryIO, header: _Header) -> bool:
    """The header ends with one byte of space, but some writers put CR LF. The file's size tells."""
    stream.seek(-1, io.SEEK_CUR)
    left = size_of(stream) - header.start
    expected = math.prod(header.stored_shape) * header.dtype.itemsize
    return stream.read(2) == b"\r\n" and left > expected


def _load(stream: BinaryIO, header: _Header) -> Page:
    if header.magic in _PLAIN:
        samples = _read_plain(stream, header)
    else:
        samples = read_array(stream, header.start, header.stored_shape, header.dtype)
    if header.magic == b"P4":
        samples = np.unpackbits(samples, axis=1, count=header.width)
    if samples.max() > header.maximum:
        raise damaged(f"it has samples above its maximum value, {header.maximum}")
    samples = samples.astype(header.dtype.newbyteorder("="), copy=False)
    metadata = Metadata(comment=header.comment)
    if header.magic in _BILEVEL:  # where 1 is black
        return Page.of_samples((1 - samples) * 255, metadata=metadata, bilevel=True)
    full_scale = None if header.maximum in (255, 65535) else header.maximum
    return Page.of_samples(samples, full_scale=full_scale, metadata=metadata)


def _read_plain(stream: BinaryIO, header: _Header) -> NDArray[Any]:
    stream.seek(header.start)
    text = re.sub(rb"#[^\r\n]*", b"", stream.read())
    if re.search(rb"[^\d\s]|\d{10}" if header.magic != b"P1" else rb"[^\d\s]", text):
        raise damaged("its samples are not all small whole numbers")
    if header.magic == b"P1":  # digits need no space between them
        values = np.frombuffer(re.sub(rb"\s", b"", text), np.uint8) - ord("0")
    else:
        values = np.fromstring(text.strip(), np.uint32, sep=" ")
    expected = math.prod(header.stored_shape)
    if values.size < expected:
        raise truncated()
    if values.size > expected:
        raise damaged("it holds more data than its header describes")
    return values.reshape(header.stored_shape)


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    for page in pages:
        height, width = page.pixels.shape[:2]
        maximum = int(page.full_scale or np.iinfo(page.pixels.dtype).max)
        magic = _magic_for(page, target)
        stream.write(magic + b"\n")
        stream.writelines(b"# " + line + b"\n" for line in page.metadata.comment.splitlines())
        stream.write(b"%d %d\n" % (width, height) + (b"" if magic == b"P4" else b"%d\n" % maximum))
        for rows in page.strips():
            samples = _stored(page.pixels[rows], magic)
            stream.write(samples.astype(">u2" if maximum > 255 else "u1").tobytes())


def _magic_for(page: Page, target: Target) -> bytes:
    """The kind that the user asked for by its extension, or else the one that fits the page."""
    magic = _BY_SUFFIX.get(target.suffix.lower())
    if magic == b"P4" and not (page.is_two_valued and page.full_scale is None):
        raise ImageError("PBM holds only black and white, and the result has more; use .pnm")
    if magic == b"P5" and page.colour == "rgb":
        target.report("PGM has no colour, so the luma was written; .ppm keeps the colours")
    return magic or (b"P4" if page.bilevel else b"P5" if page.colour == "grey" else b"P6")


def _stored(pixels: NDArray[Any], magic: bytes) -> NDArray[Any]:
    if magic == b"P4":
        return np.packbits(pixels == 0, axis=1)
    if magic == b"P5":
        return np.rint(bt601_luma(pixels.astype(float))) if pixels.ndim == 3 else pixels
    return np.broadcast_to(np.atleast_3d(pixels), (*pixels.shape[:2], 3))
