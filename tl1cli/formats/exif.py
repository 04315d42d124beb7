"""EXIF blocks, as JPEG, PNG and WebP files embed them: a TIFF header and directories."""

import io
import struct

from tl1cli.errors import ImageError
from tl1cli.formats.ifd import Directory, Kind, Layout

PREFIX = b"Exif\0\0"
ORIENTATION = 274
_HEADER_BYTES = 8
_MAX_NOTE_OFFSET = 1 << 15  # leaves room in a JPEG segment


def parse(block: bytes) -> Directory | None:
    """The main directory with its EXIF and GPS children, or None if it cannot be read."""
    stream = io.BytesIO(block)
    try:
        layout, first = Layout.read_header(stream)
        return layout.read(stream, first)[0]
    except ImageError:
        return None


def pack(directory: Directory) -> bytes:
    layout = Layout(directory.order)
    note, body = directory.maker_note, b""
    if note and _HEADER_BYTES <= note.offset < _MAX_NOTE_OFFSET:
        body = bytes(note.offset - _HEADER_BYTES) + note.data
        body += bytes(len(body) % 2)
    first = _HEADER_BYTES + len(body)
    tables = layout.pack(directory, first, placed=note if body else None)
    return layout.pack_header(first) + body + tables


def orientation_of(block: bytes) -> int:
    """1 to 8. Only this one entry is read, as viewers honour it in a block damaged elsewhere."""
    try:
        layout, first = Layout.read_header(io.BytesIO(block))
        (count,) = struct.unpack_from(layout.order + "H", block, first)
        for position in range(first + 2, first + 2 + 12 * count, 12):
            tag, kind = struct.unpack_from(layout.order + "HH", block, position)
            if tag == ORIENTATION:
                code = "I" if kind == Kind.LONG else "H"
                (value,) = struct.unpack_from(layout.order + code, block, position + 8)
                return int(value) if 1 <= value <= 8 else 1
    except (ImageError, struct.error, OverflowError):
        pass
    return 1


def only_orientation(block: bytes) -> bytes:
    """A block that keeps the picture upright, for when the rest of it cannot be kept."""
    directory = Directory("<")
    directory.set_numbers(ORIENTATION, Kind.SHORT, [orientation_of(block)])
    return pack(directory)
