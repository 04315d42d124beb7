"""The structure of a PNG file: a signature, then named chunks with checksums."""

import struct
import zlib
from typing import BinaryIO, NamedTuple

from tl1cli.formats.checks import animated, damaged, truncated
from tl1cli.formats.detect import unsupported
from tl1cli.formats.page import Page

SIGNATURE = b"\x89PNG\r\n\x1a\n"
HEADER_END = 33
GREY, RGB, PALETTE = 0, 2, 3
HAS_ALPHA = 4


class Chunk(NamedTuple):
    name: bytes
    data: bytes


class Header(NamedTuple):
    width: int
    height: int
    bits: int
    colour_type: int

    @classmethod
    def unpack(cls, start: bytes) -> "Header":
        """From the first `HEADER_END` bytes of a file."""
        if start[12:16] == b"CgBI":
            raise unsupported("Apple CgBI")
        if start[12:16] != b"IHDR" or zlib.crc32(start[12:29]) != int.from_bytes(start[29:]):
            raise damaged("its PNG header is missing or fails its checksum")
        return cls(*struct.unpack_from(">IIBB", start, 16))

    @classmethod
    def of(cls, page: Page) -> "Header":
        height, width = page.pixels.shape[:2]
        bits = int(page.full_scale).bit_length() if page.full_scale else page.pixels.itemsize * 8
        colour_type = GREY if page.colour == "grey" else RGB
        return cls(width, height, bits, colour_type | (0 if page.alpha is None else HAS_ALPHA))

    def pack(self) -> bytes:
        return struct.pack(">IIBB3x", *self)


def read_all_but_pixels(data: bytes) -> list[Chunk]:
    """The chunks between the header and the end mark, other than IDAT."""
    found: list[Chunk] = []
    view, position = memoryview(data), HEADER_END
    while True:
        name = data[position + 4 : position + 8]
        end = position + 8 + int.from_bytes(view[position : position + 4])
        if end + 4 > len(data):
            raise truncated()
        if name == b"IEND":
            return found
        if name != b"IDAT":  # libpng checks those
            if not name.isalpha():
                raise damaged("a PNG chunk has no valid name")
            if zlib.crc32(view[position + 4 : end]) != int.from_bytes(view[end : end + 4]):
                raise damaged(f"its {name.decode()} chunk fails its checksum")
            if name == b"fdAT":  # a frame other than the still image
                raise animated("PNG")
            found.append(Chunk(name, data[position + 8 : end]))
        position = end + 4


def write(stream: BinaryIO, name: bytes, data: bytes | memoryview) -> None:
    stream.write(len(data).to_bytes(4) + name)
    stream.write(data)
    stream.write(zlib.crc32(data, zlib.crc32(name)).to_bytes(4))
