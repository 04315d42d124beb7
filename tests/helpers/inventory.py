"""Lists the tags, chunks and segments of a file, with no code of the package."""

import io
import re
import struct

import png
import tifffile

TRAILER = "trailer"


def inventory(data):
    """(name, value) for each part."""
    for magic, parts in _READERS.items():
        if re.match(magic, data, re.S):
            return list(parts(data))
    raise ValueError("not a format with metadata")


def _trailer(rest):
    return [(TRAILER, rest)] if rest.strip(b"\0") else []


def _png(data):
    stream = io.BytesIO(data)
    yield from ((name.decode(), bytes(value)) for name, value in png.Reader(file=stream).chunks())
    yield from _trailer(stream.read())


def _tiff(data):
    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        for number, page in enumerate(tiff.pages):
            yield from (
                (tag.name, (number, repr(tag.value))) for tag in page.aspage().tags.values()
            )
        for name, block in (tiff.micromanager_metadata or {}).items():
            yield f"Micro-Manager {name}", repr(block[:, :4] if name == "IndexMap" else block)


def _jpeg(data):
    position = 2
    while (marker := data[position + 1]) != 0xD9:
        end = position + 2 + int.from_bytes(data[position + 2 : position + 4])
        name = f"APP{marker - 0xE0}" if marker >> 4 == 0xE else f"{marker:X}"
        yield name, data[position + 4 : end]
        position = re.compile(rb"\xff[^\0\xd0-\xd7\xff]").search(data, end).start()
    yield from _trailer(data[position + 2 :])


def _webp(data):
    position, end = 12, 8 + int.from_bytes(data[4:8], "little")
    while position < end:
        name, size = struct.unpack_from("<4sI", data, position)
        yield name.decode(), data[position + 8 : position + 8 + size]
        position += 8 + size + size % 2
    yield from _trailer(data[end:])


def _bmp(data):
    info = data[14 : 14 + int.from_bytes(data[14:18], "little")]
    if any(info[24:32]):
        yield "resolution", info[24:32]
    if any(info[56:108]):
        yield "colour space", info[56:108]


def _pnm(data):
    header = re.match(rb"P\d(\s+|\d+|#.*){,12}", data)[0]
    return (("comment", text) for text in re.findall(rb"# ?(.*)", header))


_READERS = {
    rb"\x89PNG": _png,
    rb"II|MM": _tiff,
    rb"\xff\xd8": _jpeg,
    rb"RIFF": _webp,
    rb"BM": _bmp,
    rb"P\d": _pnm,
}
