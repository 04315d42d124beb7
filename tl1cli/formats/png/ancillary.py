"""PNG's optional chunks as metadata, and the reverse."""

import struct
import zlib
from typing import Any

from tl1cli.formats import exif
from tl1cli.formats.metadata import PORTABLE, Metadata, Resolution
from tl1cli.formats.png.chunks import HAS_ALPHA, PALETTE, RGB, Chunk, Header
from tl1cli.formats.target import Target

_XMP_KEYWORD, _COMMENT_KEYWORD = b"XML:com.adobe.xmp", b"Comment"
_MAX_INFLATED_BYTES = 1 << 26
_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_COLOUR = (b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI")
# A capital last letter marks a chunk that may depend on the pixels. These ones still hold.
_STILL_TRUE = (*_COLOUR, *b"iCCP sRGB sBIT bKGD tIME sPLT PLTE pCAL sCAL sTER".split())
# These only say how the pixels were stored.
_STORAGE = (b"tRNS", b"hIST", b"iDOT", b"acTL", b"fcTL")


def to_metadata(found: list[Chunk], stored: Header, expanded: Header) -> Metadata:
    """The metadata of a file with the header `stored`, to be written with the header `expanded`."""
    palette = dict(found).get(b"PLTE", b"")
    kept, portable, native_only, left_behind = [], {}, [], []
    for name, data in found:
        if name in _STORAGE or (name == b"PLTE" and stored.colour_type == PALETTE):
            continue
        if name not in _STILL_TRUE and not name[3:].islower():
            left_behind.append(f"the {name.decode()} chunk")
            continue
        try:
            if name == b"bKGD" and stored != expanded:
                data = _background(data, palette, stored, expanded)
            elif name == b"sBIT" and stored != expanded:
                data = _significant_bits(data, expanded)
            fields = _portable_fields(name, data)
        except (ValueError, IndexError, struct.error, zlib.error):
            left_behind.append(f"a damaged {name.decode()} chunk")
            continue
        kept.append(Chunk(name, data))
        portable.update(fields)
        if name in _COLOUR:
            native_only.append("PNG gamma and colour chunks")
        elif not fields and name != b"sRGB":  # which is what an unmarked file is taken for
            native_only.append("PNG text" if name in _TEXT else f"the {name.decode()} chunk")
    return Metadata(
        **portable, native=kept, native_only=tuple(native_only), left_behind=tuple(left_behind)
    )


def from_metadata(metadata: Metadata, target: Target) -> list[Chunk]:
    if metadata.native is not None:
        return list(metadata.native)
    made = []
    if metadata.icc:
        made.append(Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if resolution := metadata.resolution:
        x, y = resolution.in_metres()
        if min(x, y) > 0 and max(x, y) < 2**31:
            made.append(Chunk(b"pHYs", struct.pack(">II?", x, y, resolution.unit is not None)))
        else:
            target.report_dropped([PORTABLE["resolution"]])
    if metadata.exif:
        made.append(Chunk(b"eXIf", metadata.exif))
    for keyword, text in (_XMP_KEYWORD, metadata.xmp), (_COMMENT_KEYWORD, metadata.comment):
        if text:
            made.append(Chunk(b"iTXt", keyword + bytes(5) + _as_utf8(text.rstrip(b"\0"))))
    return made


def _portable_fields(name: bytes, data: bytes) -> dict[str, Any]:
    if name == b"eXIf":
        return {"exif": data.removeprefix(exif.PREFIX)}
    if name == b"pHYs":
        x, y, in_metres = struct.unpack(">II?", data)
        aspect = Resolution(x, y, None) if 0 != x != y != 0 else None
        return {"resolution": Resolution.per_metre(x, y) if in_metres else aspect}
    keyword, _, rest = data.partition(b"\0")
    if name == b"iCCP":
        return {"icc": _inflate(rest[1:])}
    if name in _TEXT and keyword in (_XMP_KEYWORD, _COMMENT_KEYWORD):
        return {"xmp" if keyword == _XMP_KEYWORD else "comment": _text(name, rest)}
    return {}


def _text(name: bytes, rest: bytes) -> bytes:
    if name != b"iTXt":
        return _as_utf8(rest if name == b"tEXt" else _inflate(rest[1:]))
    _language, _translated_keyword, text = rest[2:].split(b"\0", 2)
    return _inflate(text) if rest[0] else text


def _as_utf8(text: bytes) -> bytes:
    try:
        return text.decode().encode()
    except UnicodeDecodeError:
        return text.decode("latin-1").encode()


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    result = inflater.decompress(data, _MAX_INFLATED_BYTES)
    if not inflater.eof:
        raise ValueError("incomplete or oversized zlib stream")
    return result


def _background(data: bytes, palette: bytes, stored: Header, expanded: Header) -> bytes:
    if stored.colour_type == PALETTE:
        colour = struct.unpack_from("BBB", palette, 3 * data[0])
        if expanded.colour_type & RGB:
            return struct.pack(">3H", *colour)
        return struct.pack(">H", sum(colour) // 3)
    if stored.bits < expanded.bits:
        return struct.pack(">H", int.from_bytes(data) * 255 // (2**stored.bits - 1))
    return data


def _significant_bits(data: bytes, expanded: Header) -> bytes:
    colour = data if expanded.colour_type & RGB else bytes([max(data)])
    return colour + bytes([expanded.bits] if expanded.colour_type & HAS_ALPHA else [])
