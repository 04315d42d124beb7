"""Micro-Manager's blocks, which lie outside any directory and are found from the file's header.

One is an index of the planes. Readers that go by it expect each plane uncompressed, straight after
its directory's table, so a file that keeps the blocks is laid out that way.
"""

import struct
from typing import BinaryIO

from tl1cli.errors import ImageError
from tl1cli.formats.common.checks import read_exactly
from tl1cli.frozen import frozen

NAME = "Micro-Manager's summary, index and display settings"
_HEADER = struct.Struct("<8I")  # three marks with offsets, then the summary's mark and length
_START = 8
_INDEX, _SUMMARY, _NDTIFF = 54773648, 2355492, 483729
_BLOCK_MARKS = {_INDEX: 3453623, 483765892: 347834724, 99384722: 84720485}  # display, comments
_ENTRY = struct.Struct("<5I")  # channel, slice, frame, position, offset of the directory


@frozen
class Blocks:
    summary: bytes
    index: list[tuple[int, ...]]  # entries that end in a page's number instead of its offset
    others: dict[int, bytes]

    @property
    def header_end(self) -> int:
        end = _START + _HEADER.size + len(self.summary)
        return end + end % 2

    def write(self, stream: BinaryIO, offsets: list[int]) -> None:
        """Appends the blocks, and fills in the header. `offsets` are those of the directories."""
        index = b"".join(_ENTRY.pack(*place, offsets[page]) for *place, page in self.index)
        header = []
        for key, mark in _BLOCK_MARKS.items():
            data = index if key == _INDEX else self.others.get(key)
            header += [0, 0] if data is None else [key, stream.tell()]
            if data is not None:
                count = len(self.index if key == _INDEX else data)
                stream.write(struct.pack("<II", mark, count) + data)
        end = stream.tell()
        stream.seek(_START)
        stream.write(_HEADER.pack(*header, _SUMMARY, len(self.summary)) + self.summary)
        stream.seek(end)


def is_marked(stream: BinaryIO) -> bool:
    stream.seek(_START)
    return int.from_bytes(stream.read(4), "little") in (_INDEX, _NDTIFF)


def read(stream: BinaryIO, offsets: list[int]) -> Blocks | None:
    """None unless they are whole, and the index fits the directories at `offsets`."""
    try:
        stream.seek(_START)
        *pointers, mark, length = _HEADER.unpack(read_exactly(stream, _HEADER.size))
        if (pointers[0], mark) != (_INDEX, _SUMMARY):
            return None
        summary, blocks = read_exactly(stream, length), {}
        for key, offset in zip(pointers[::2], pointers[1::2], strict=True):
            stream.seek(offset)
            mark, count = struct.unpack("<II", read_exactly(stream, 8))
            if mark == _BLOCK_MARKS.get(key):
                blocks[key] = read_exactly(stream, count * (_ENTRY.size if key == _INDEX else 1))
    except ImageError:
        return None
    pages = {offset: page for page, offset in enumerate(offsets)}
    entries = [entry for entry in _ENTRY.iter_unpack(blocks.pop(_INDEX, b"")) if entry[-1]]
    if not entries or any(entry[-1] not in pages for entry in entries):
        return None
    return Blocks(summary, [(*place, pages[offset]) for *place, offset in entries], blocks)
