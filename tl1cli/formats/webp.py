"""WebP, written without loss unless a quality is asked for."""

import io
from collections.abc import Iterator
from typing import BinaryIO

import imagecodecs

from tl1cli.formats.common import pillow
from tl1cli.formats.common.checks import (
    animated,
    check_size,
    damaged,
    read_exactly,
    size_of,
    trailer_after,
    truncated,
)
from tl1cli.formats.common.page import Page, PageLoader
from tl1cli.formats.common.samples import grey_if_neutral
from tl1cli.formats.common.target import Capacity, Target, lossy
from tl1cli.formats.embedded import exif
from tl1cli.formats.embedded.metadata import Metadata

CAPACITY = Capacity(bits=8, metadata=("icc", "exif", "xmp"), colours=("rgb",), max_side=16383)
_METADATA_CHUNKS = (b"ICCP", b"EXIF", b"XMP ")
_KNOWN_CHUNKS = (*_METADATA_CHUNKS, b"VP8X", b"VP8 ", b"VP8L", b"ALPH")
_SIZE_BYTES = 10
# In lossless mode these two set the effort. The defaults take several times as long.
_LOSSLESS = {"lossless": True, "method": 1, "quality": 25}


def read(stream: BinaryIO, max_pixels: int) -> list[PageLoader]:
    chunks = _read_chunks(stream)
    if b"ANIM" in chunks or b"ANMF" in chunks:
        raise animated("WebP")
    check_size(*_size(chunks), max_pixels)
    metadata = Metadata(
        icc=chunks.get(b"ICCP", b""),
        exif=chunks.get(b"EXIF", b"").removeprefix(exif.PREFIX),
        xmp=chunks.get(b"XMP ", b""),
        left_behind=(
            *(
                f"the {name.decode('latin-1')!a} chunk"
                for name in chunks
                if name not in _KNOWN_CHUNKS
            ),
            *trailer_after(stream, stream.tell()),
        ),
    )

    def load() -> Page:
        stream.seek(0)
        samples = imagecodecs.webp_decode(stream.read())
        # WebP can store a grey image only as RGB.
        samples = samples if metadata.icc else grey_if_neutral(samples)
        return Page.of_samples(samples, metadata=metadata)

    return [load]


def _read_chunks(stream: BinaryIO) -> dict[bytes, bytes]:
    """The metadata chunks whole, and the start of the others."""
    end = 8 + int.from_bytes(read_exactly(stream, 12)[4:8], "little")
    if end > size_of(stream):
        raise truncated()
    chunks: dict[bytes, bytes] = {}
    while stream.tell() + 8 <= end:
        name, size = stream.read(4), int.from_bytes(stream.read(4), "little")
        if stream.tell() + size > end:
            raise damaged("a WebP chunk runs past the end")
        data = stream.read(size if name in _METADATA_CHUNKS else min(size, _SIZE_BYTES))
        chunks.setdefault(name, data)
        stream.seek(size + size % 2 - len(data), io.SEEK_CUR)
    return chunks


def _size(chunks: dict[bytes, bytes]) -> tuple[int, int]:
    """Width and height, which both kinds of bitstream give in 14 bits each."""
    if b"VP8L" in chunks:
        bits = int.from_bytes(chunks[b"VP8L"][1:5], "little")
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    if b"VP8 " in chunks:
        bits = int.from_bytes(chunks[b"VP8 "][6:10], "little")
        return bits & 0x3FFF, bits >> 16 & 0x3FFF
    raise damaged("it has no WebP image chunk")


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    page = next(pages)
    coding = _LOSSLESS
    if target.quality is not None:
        coding = {"quality": target.quality}
        target.report(lossy("WebP with --quality", target.quality))
    metadata = page.metadata
    blocks = {"icc_profile": metadata.icc, "exif": metadata.exif, "xmp": metadata.xmp}
    # `exact` keeps the colours under transparent pixels.
    stream.write(pillow.encode(page.samples(), ".webp", exact=True, **coding, **blocks))
