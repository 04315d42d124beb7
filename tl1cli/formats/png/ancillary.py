"""PNG's optional chunks as metadata, and the reverse."""

import re
import struct
import zlib
from typing import Any

from tl1cli.formats.common.page import Page
from tl1cli.formats.common.target import Target
from tl1cli.formats.embedded import exif
from tl1cli.formats.embedded.metadata import PORTABLE, Metadata, Resolution
from tl1cli.formats.png import text
from tl1cli.formats.png.chunks import HAS_ALPHA, PALETTE, RGB, PngChunk, PngHeader

_XMP_KEYWORD, _COMMENT_KEYWORD = b"XML:com.adobe.xmp", b"Comment"
_MAX_PORTABLE_BYTES = 1 << 26  # a longer chunk is copied into a PNG, but never held inflated
_COLOUR = (b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI")
# A capital last letter marks a chunk that may depend on the pixels. These ones still hold.
_STILL_TRUE = (*_COLOUR, *b"iCCP sRGB sBIT bKGD tIME sPLT PLTE pCAL sCAL sTER".split())
# These only say how the pixels were stored.
_STORAGE = (b"tRNS", b"hIST", b"iDOT", b"acTL", b"fcTL")


def to_metadata(
    found: list[PngChunk], sizes: list[int | None], stored: PngHeader, expanded: PngHeader
) -> Metadata:
    """The metadata of a file with the header `stored`, to be written with the header `expanded`."""
    palette = dict(found).get(b"PLTE", b"")
    portable: dict[str, Any] = {}
    kept, native_only, left_behind = [], [], []
    for (name, data), size in zip(found, sizes, strict=True):
        if name in _STORAGE or (name == b"PLTE" and stored.colour_type == PALETTE):
            continue
        if name not in _STILL_TRUE and not name[3:].islower():
            left_behind.append(f"the {name.decode()} chunk")
            continue
        try:
            if size is None:
                raise ValueError("it cannot be inflated")
            if name == b"bKGD" and stored != expanded:
                data = _background(data, palette, stored, expanded)
            elif name == b"sBIT" and stored != expanded:
                data = _significant_bits(data, expanded)
            fields = _portable_fields(PngChunk(name, data)) if size <= _MAX_PORTABLE_BYTES else {}
        except (ValueError, IndexError, struct.error, zlib.error):
            left_behind.append(f"a damaged {name.decode()} chunk")
            continue
        kept.append(PngChunk(name, data))
        is_portable = bool(fields) and not fields.keys() & portable.keys()
        portable = fields | portable
        if name in _COLOUR:
            native_only.append("PNG gamma and colour chunks")
        elif not is_portable and name != b"sRGB":  # which is what an unmarked file is taken for
            native_only.append("PNG text" if name in text.TEXT else f"the {name.decode()} chunk")
    return Metadata(
        **portable, native=kept, native_only=tuple(native_only), left_behind=tuple(left_behind)
    )


def from_page(page: Page, target: Target) -> list[PngChunk]:
    metadata = page.metadata
    if metadata.native is not None:
        return [_revised(chunk, page) for chunk in metadata.native]
    made = []
    if metadata.icc:
        made.append(PngChunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.cicp:  # then the matrix, which is none for RGB, and the mark of a full range
        made.append(PngChunk(b"cICP", bytes([*metadata.cicp, 0, 1])))
    if resolution := metadata.resolution:
        x, y = resolution.in_metres()
        if min(x, y) > 0 and max(x, y) < 2**31:
            made.append(PngChunk(b"pHYs", struct.pack(">II?", x, y, resolution.unit is not None)))
        else:
            target.report_dropped([PORTABLE["resolution"]])
    if metadata.exif:
        made.append(PngChunk(b"eXIf", metadata.exif))
    for keyword, value in (_XMP_KEYWORD, metadata.xmp), (_COMMENT_KEYWORD, metadata.comment):
        if value:
            made.append(text.chunk_of(keyword, value))
    return made


def _revised(chunk: PngChunk, page: Page) -> PngChunk:
    """One of the source's own chunks, made true of the output."""
    (name, data), factor, metadata = chunk, page.enlargement, page.metadata
    if page.bilevel and name in (b"bKGD", b"sBIT"):
        return PngChunk(name, b"\1" if name == b"sBIT" else bytes([0, int.from_bytes(data) > 127]))
    if _keyword(chunk) == _XMP_KEYWORD and metadata.xmp and metadata.xmp != text.content(chunk):
        return text.chunk_of(_XMP_KEYWORD, metadata.xmp)
    if factor == 1:
        return chunk
    if name == b"eXIf":
        return PngChunk(name, metadata.exif)
    if (name, len(data), data[8:]) in ((b"pHYs", 9, b"\1"), (b"oFFs", 9, b"\0")):  # in pixels
        values = (max(-(2**31), min(n * factor, 2**31 - 1)) for n in struct.unpack(">iix", data))
        return PngChunk(name, struct.pack(">ii", *values) + data[8:])
    if name == b"sCAL":  # a unit, then a pixel's width and height as text
        number = rb"(?i)\d*\.?\d+(e[-+]?\d+)?"
        return PngChunk(name, re.sub(number, lambda size: b"%r" % (float(size[0]) / factor), data))
    return chunk


def _keyword(chunk: PngChunk) -> bytes | None:
    return chunk.data[:80].partition(b"\0")[0] if chunk.name in text.TEXT else None


def _portable_fields(chunk: PngChunk) -> dict[str, Any]:
    if chunk.name == b"eXIf":
        return {"exif": chunk.data.removeprefix(exif.PREFIX)}
    if chunk.name == b"pHYs":
        x, y, in_metres = struct.unpack(">II?", chunk.data)
        aspect = Resolution(x, y, None) if 0 != x != y != 0 else None
        return {"resolution": Resolution.per_metre(x, y) if in_metres else aspect}
    if chunk.name == b"iCCP":
        return {"icc": text.content(chunk)}
    name = {_XMP_KEYWORD: "xmp", _COMMENT_KEYWORD: "comment"}.get(_keyword(chunk) or b"")
    return {name: text.content(chunk)} if name else {}


def _background(data: bytes, palette: bytes, stored: PngHeader, expanded: PngHeader) -> bytes:
    if stored.colour_type == PALETTE:
        colour = struct.unpack_from("BBB", palette, 3 * data[0])
        if expanded.colour_type & RGB:
            return struct.pack(">3H", *colour)
        return struct.pack(">H", sum(colour) // 3)
    if stored.bits < expanded.bits:
        return struct.pack(">H", int.from_bytes(data) * 255 // (2**stored.bits - 1))
    return data


def _significant_bits(data: bytes, expanded: PngHeader) -> bytes:
    colour = data if expanded.colour_type & RGB else bytes([max(data)])
    return colour + bytes([expanded.bits] if expanded.colour_type & HAS_ALPHA else [])
