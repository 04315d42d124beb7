"""The boxes around a JPEG 2000 codestream (ITU-T T.800, annex I)."""

import math
import struct

from tl1cli.formats.common.boxes import Box, content_of, packed, parse
from tl1cli.formats.embedded.metadata import Resolution

XMP_ID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
"""How the box "uuid" starts if it holds XMP."""
# The colour spaces that the box "colr" can name by a number.
CMYK = 12
SRGB = 16
GREY = 17
SYCC = 18
_BY_NUMBER = b"\x01\0\0"
_BY_PROFILE = b"\x02\0\0"
_OPACITY = 1
_PREMULTIPLIED_OPACITY = 2


START = (Box(b"jP  ", b"\r\n\x87\n"), Box(b"ftyp", b"jp2 \0\0\0\0jp2 "))


def is_xmp(box: Box) -> bool:
    return box.name == b"uuid" and box.content.startswith(XMP_ID)


def colour_space(header: list[Box]) -> tuple[int | None, bytes]:
    """Its number, or else its ICC profile."""
    content = content_of(header, b"colr")
    if content[:1] == _BY_NUMBER[:1]:
        return int.from_bytes(content[3:7]), b""
    return None, content[3:] if content[:1] in (b"\x02", b"\x03") else b""


def colour_box(space: int | bytes) -> Box:
    """From a number or an ICC profile."""
    if isinstance(space, int):
        return Box(b"colr", _BY_NUMBER + space.to_bytes(4))
    return Box(b"colr", _BY_PROFILE + space)


def opacity(header: list[Box]) -> tuple[int, bool] | None:
    """The channel that the header names as alpha, and whether the colours are multiplied by it."""
    for channel, kind, _ in struct.iter_unpack(">3H", content_of(header, b"cdef")[2:]):
        if kind in (_OPACITY, _PREMULTIPLIED_OPACITY):
            return channel, kind == _PREMULTIPLIED_OPACITY
    return None


def opacity_box(colours: int, *, premultiplied: bool) -> Box:
    """For so many colours in their order, and then alpha."""
    channels = [(index, 0, index + 1) for index in range(colours)]
    channels.append((colours, _PREMULTIPLIED_OPACITY if premultiplied else _OPACITY, 0))
    entries = b"".join(struct.pack(">3H", *channel) for channel in channels)
    return Box(b"cdef", len(channels).to_bytes(2) + entries)


def resolution(header: list[Box]) -> Resolution | None:
    """That of the capture, or else that for display."""
    inner = parse(content_of(header, b"res "))
    content = content_of(inner, b"resc") or content_of(inner, b"resd")
    if len(content) != 10:
        return None
    y_top, y_bottom, x_top, x_bottom, y_power, x_power = struct.unpack(">4H2b", content)
    x = x_top / max(x_bottom, 1) * 10.0**x_power
    y = y_top / max(y_bottom, 1) * 10.0**y_power
    return Resolution.per_metre(round(x), round(y))


def resolution_box(x: int, y: int) -> Box:
    """From pixels per metre. Each is stored as a fraction of 16-bit numbers and a power of 10."""
    x_power, y_power = (max(math.ceil(math.log10(each / 0xFFFF)), 0) for each in (x, y))
    fractions = (round(y / 10**y_power), 1, round(x / 10**x_power), 1)
    return Box(b"res ", packed([Box(b"resc", struct.pack(">4H2b", *fractions, y_power, x_power))]))
