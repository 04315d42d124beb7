"""The structure of a PNG file: a signature, then named chunks with checksums."""

import io
import struct
import zlib
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

from tl1cli.formats.common.checks import NO_END_MARK, animated, damaged, size_of, truncated
from tl1cli.formats.common.kinds import unsupported
from tl1cli.formats.common.page import Page

SIGNATURE = b"\x89PNG\r\n\x1a\n"
HEADER_END = 33
GREY, RGB, PALETTE = 0, 2, 3
HAS_ALPHA = 4
_FOR_DECODER = (b"PLTE", b"tRNS")


class PngChunk(NamedTuple):
    """One chunk of a PNG file: its four-letter name and its data, without the checksum."""

    name: bytes
    data: bytes


class PngHeader(NamedTuple):
    """The size and sample type of a PNG image, as its IHDR chunk gives them."""

    width: int
    height: int
    bits: int
    colour_type: int

    @classmethod
    def unpack(cls, start: bytes) -> "PngHeader":
        """From the first `HEADER_END` bytes of a file."""
        if start[12:16] == b"CgBI":
            raise unsupported("Apple CgBI")
        if start[12:16] != b"IHDR" or zlib.crc32(start[12:29]) != int.from_bytes(start[29:]):
            raise damaged("its PNG header is missing or fails its checksum")
        return cls(*struct.unpack_from(">IIBB", start, 16))

    @classmethod
    def of(cls, page: Page) -> "PngHeader":
        height, width = page.pixels.shape[:2]
        bits = int(page.full_scale).bit_length() if page.full_scale else page.pixels.itemsize * 8
        bits = 1 if page.bilevel else bits
        colour_type = GREY if page.colour == "grey" else RGB
        return cls(width, height, bits, colour_type | (0 if page.alpha is None else HAS_ALPHA))

    def pack(self) -> bytes:
        return struct.pack(">IIBB3x", *self)


@dataclass
class Structure:
    """What lies between the header and the end mark."""

    chunks: list[PngChunk] = field(default_factory=list)  # all but IDAT
    pixel_spans: list[tuple[int, int]] = field(default_factory=list)
    end: int | None = None  # of the end mark
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, stream: BinaryIO) -> "Structure":
        found, position, size = cls(), HEADER_END, size_of(stream)
        while found.end is None:
            stream.seek(position)
            length, name = int.from_bytes(stream.read(4)), stream.read(4)
            start, position = position, position + 12 + length
            if position > size or len(name) < 4 or not name.isalpha():
                if name == b"IDAT" or not found.pixel_spans:
                    raise truncated() if position > size else damaged("a chunk has no valid name")
                found.warnings.append(NO_END_MARK)
                break
            if name == b"IEND":
                found.end = position
            elif name == b"IDAT":  # libpng checks those
                found.pixel_spans.append((start, position))
            else:
                found._add(PngChunk(name, stream.read(length)), int.from_bytes(stream.read(4)))
        return found

    def _add(self, chunk: PngChunk, checksum: int) -> None:
        name = chunk.name.decode()
        if name == "fdAT":  # a frame other than the still image
            raise animated("PNG")
        if name[0].isupper() and name != "PLTE":
            raise damaged(f"it has a {name} chunk, without which it cannot be read")
        if zlib.crc32(chunk.data, zlib.crc32(chunk.name)) == checksum:
            self.chunks.append(chunk)
        elif chunk.name in _FOR_DECODER:
            raise damaged(f"its {name} chunk fails its checksum")
        else:
            self.warnings.append(f"its {name} chunk fails its checksum, and is left out")

    def for_decoder(self, stream: BinaryIO) -> bytes:
        """The file without its metadata, which would cost libpng time, or pass its limits."""
        file = io.BytesIO()
        stream.seek(0)
        file.write(stream.read(HEADER_END))
        for chunk in self.chunks:
            if chunk.name in _FOR_DECODER:
                write(file, *chunk)
        for start, end in self.pixel_spans:
            stream.seek(start)
            file.write(stream.read(end - start))
        write(file, b"IEND", b"")
        return file.getvalue()


def write(stream: BinaryIO, name: bytes, data: bytes | memoryview) -> None:
    stream.write(len(data).to_bytes(4) + name)
    stream.write(data)
    stream.write(zlib.crc32(data, zlib.crc32(name)).to_bytes(4))
