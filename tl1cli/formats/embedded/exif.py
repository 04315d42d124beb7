"""EXIF blocks, as JPEG, PNG and WebP files embed them: a TIFF header and directories."""

import io
import struct

from tl1cli.errors import ImageError
from tl1cli.formats.embedded.ifd import Directory, FieldType, IfdCodec, rational

PREFIX = b"Exif\0\0"
ORIENTATION = 274
_SOFTWARE = 305
# Width, height and resolution; the same of the valid image and of the sensor; the subject's place.
_IN_PIXELS = (256, 257, 282, 283, 40962, 40963, 41486, 41487, 37396, 41492)
_HEADER_BYTES = 8
_MAX_NOTE_OFFSET = 1 << 15  # leaves room in a JPEG segment


def parse(block: bytes) -> Directory | None:
    """The main directory with its EXIF and GPS children, or None if it cannot be read."""
    stream = io.BytesIO(block)
    try:
        codec, first = IfdCodec.read_header(stream)
        return codec.read(stream, first)[0]
    except ImageError:
        return None


def names_only_software(block: bytes) -> bool:
    """Whether all it holds is the name of the program that wrote the file, as many TIFFs do."""
    directory = parse(block)
    if directory is None or directory.children or directory.has_broken_child:
        return False
    return directory.fields.keys() == {_SOFTWARE} and not has_thumbnail(block)


def has_thumbnail(block: bytes) -> bool:
    stream = io.BytesIO(block)
    try:
        codec, first = IfdCodec.read_header(stream)
        return 0 < codec.read(stream, first)[1] < len(block)
    except ImageError:
        return False


def pack(directory: Directory) -> bytes:
    codec = IfdCodec(directory.order)
    note, body = directory.maker_note, b""
    if note and _HEADER_BYTES <= note.offset < _MAX_NOTE_OFFSET:
        body = bytes(note.offset - _HEADER_BYTES) + note.data
        body += bytes(len(body) % 2)
    first = _HEADER_BYTES + len(body)
    tables = codec.pack(directory, first, placed=note if body else None)
    return codec.pack_header(first) + body + tables


def enlarged_tags(directory: Directory, factor: int) -> Directory:
    """A copy in which whatever counts pixels is multiplied."""
    result = directory.without(())
    result.children = {tag: enlarged_tags(c, factor) for tag, c in directory.children.items()}
    for tag in directory.fields.keys() & _IN_PIXELS:
        kind, values = directory.fields[tag].kind, directory.numbers(tag)
        if kind == FieldType.RATIONAL and len(values) == 2 and values[1]:
            result.set_numbers(tag, kind, rational(values[0] * factor / values[1]))
        elif kind in (FieldType.SHORT, FieldType.LONG):
            kind = FieldType.LONG if max(values, default=0) * factor > 0xFFFF else kind
            result.set_numbers(tag, kind, [min(value * factor, 2**32 - 1) for value in values])
    return result


def enlarged(block: bytes, factor: int) -> bytes:
    """Changed in place where the values fit, so that the thumbnail and the maker's note stay."""
    if (old := parse(block)) is None:
        return block
    new, patched = enlarged_tags(old, factor), bytearray(block)
    for before, after in (old, new), *((old.children[t], new.children[t]) for t in old.children):
        for tag, entry in before.fields.items():
            if after.fields[tag].kind != entry.kind:
                return pack(new)
            patched[entry.offset : entry.offset + len(entry.data)] = after.data(tag)
    return bytes(patched)


def orientation_of(block: bytes) -> int:
    """1 to 8. Only this one entry is read, as viewers honour it in a block damaged elsewhere."""
    try:
        codec, first = IfdCodec.read_header(io.BytesIO(block))
        (count,) = struct.unpack_from(codec.order + "H", block, first)
        for position in range(first + 2, first + 2 + 12 * count, 12):
            tag, kind = struct.unpack_from(codec.order + "HH", block, position)
            if tag == ORIENTATION:
                code = "I" if kind == FieldType.LONG else "H"
                (value,) = struct.unpack_from(codec.order + code, block, position + 8)
                return int(value) if 1 <= value <= 8 else 1
    except (ImageError, struct.error, OverflowError):
        pass
    return 1


def with_orientation(block: bytes, orientation: int) -> bytes:
    """Changed in place if it states one, so that the thumbnail and the maker's note stay."""
    if orientation_of(block) == orientation:
        return block
    directory = parse(block) or Directory("<")
    old = directory.fields.get(ORIENTATION)
    directory.set_numbers(ORIENTATION, FieldType.SHORT, [orientation])
    if old is None or old.kind != FieldType.SHORT:
        return pack(directory)
    return block[: old.offset] + directory.data(ORIENTATION) + block[old.offset + 2 :]


def only_orientation(block: bytes) -> bytes:
    """A block that keeps the picture upright, for when the rest of it cannot be kept."""
    directory = Directory("<")
    directory.set_numbers(ORIENTATION, FieldType.SHORT, [orientation_of(block)])
    return pack(directory)
