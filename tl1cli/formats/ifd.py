"""Image file directories: the tables of tags that TIFF files and EXIF blocks are made of.

Values stay the bytes that they were, so a tag is copied exactly whether or not it is understood.
"""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import BinaryIO

from tl1cli.errors import ImageError
from tl1cli.formats.checks import damaged, read_exactly, size_of, truncated

EXIF_IFD, GPS_IFD, INTEROPERABILITY_IFD, MAKER_NOTE = 34665, 34853, 40965, 37500


class Kind(IntEnum):
    BYTE = 1
    ASCII = 2
    SHORT = 3
    LONG = 4
    RATIONAL = 5
    UNDEFINED = 7
    IFD = 13
    LONG8 = 16
    IFD8 = 18


# The `struct` codes of one value of each field type.
_CODES = {1: "B", 2: "B", 3: "H", 4: "I", 5: "II", 6: "b", 7: "B", 8: "h", 9: "i", 10: "ii"}
_CODES |= {11: "f", 12: "d", 13: "I", 16: "Q", 17: "q", 18: "Q", 129: "B"}
_SIZES = {kind: struct.calcsize("<" + code) for kind, code in _CODES.items()}
_CHILDREN = {None: (EXIF_IFD, GPS_IFD), EXIF_IFD: (INTEROPERABILITY_IFD,)}


@dataclass(frozen=True, slots=True)
class Field:
    kind: int
    data: bytes
    offset: int = 0  # where the value was read from, unless it fitted in the table

    @property
    def number_bytes(self) -> int:
        return _SIZES[self.kind] // len(_CODES[self.kind])


@dataclass
class Directory:
    order: str  # "<" or ">"
    fields: dict[int, Field] = field(default_factory=dict)
    children: dict[int, "Directory"] = field(default_factory=dict)
    has_broken_child: bool = False

    def data(self, tag: int) -> bytes:
        return self.fields[tag].data if tag in self.fields else b""

    def text(self, tag: int) -> bytes:
        return self.data(tag).rstrip(b"\0")

    def numbers(self, tag: int) -> tuple[int, ...]:
        """A tag's values; a rational counts as two."""
        if tag not in self.fields:
            return ()
        entry = self.fields[tag]
        code = _CODES[entry.kind]
        count = len(entry.data) // _SIZES[entry.kind] * len(code)
        return struct.unpack(f"{self.order}{count}{code[0]}", entry.data)

    def number(self, tag: int, default: int = 0) -> int:
        return next(iter(self.numbers(tag)), default)

    def set_numbers(self, tag: int, kind: Kind, values: Sequence[int]) -> None:
        data = struct.pack(f"{self.order}{len(values)}{_CODES[kind][0]}", *values)
        self.fields[tag] = Field(kind, data)

    def set_text(self, tag: int, text: bytes) -> None:
        self.fields[tag] = Field(Kind.ASCII, text + b"\0")

    def only(self, tags: Iterable[int]) -> "Directory":
        """A copy with all the children but only these fields."""
        fields = {tag: self.fields[tag] for tag in tags if tag in self.fields}
        return Directory(self.order, fields, dict(self.children))

    def without(self, tags: Iterable[int]) -> "Directory":
        return self.only(self.fields.keys() - set(tags))

    @property
    def maker_note(self) -> Field | None:
        """Many makers' notes point into themselves by file offset, and break if they move."""
        return self.children[EXIF_IFD].fields.get(MAKER_NOTE) if EXIF_IFD in self.children else None


class Layout:
    """The byte order and the width of offsets: 32 bits in TIFF and EXIF, 64 in BigTIFF."""

    def __init__(self, order: str, *, big: bool = False) -> None:
        self.order = order
        self.big = big
        self.offset_kind = Kind.LONG8 if big else Kind.LONG
        self._offset = struct.Struct(order + ("Q" if big else "I"))
        self._count = struct.Struct(order + ("Q" if big else "H"))
        self._entry = struct.Struct(order + ("HHQ8s" if big else "HHI4s"))

    @classmethod
    def read_header(cls, stream: BinaryIO) -> tuple["Layout", int]:
        """The layout of a file, and the offset of its first directory."""
        stream.seek(0)
        magic = read_exactly(stream, 4)
        if magic not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            raise damaged("it has no TIFF header")
        layout = cls("<" if magic.startswith(b"II") else ">", big=b"+" in magic)
        stream.seek(layout._offset.size)
        return layout, _read_number(stream, layout._offset)

    def pack_header(self, first: int) -> bytes:
        mark = b"II" if self.order == "<" else b"MM"
        if self.big:
            return mark + struct.pack(self.order + "HHHQ", 43, 8, 0, first)
        return mark + struct.pack(self.order + "HI", 42, first)

    def read(self, stream: BinaryIO, offset: int, role: int | None = None) -> tuple[Directory, int]:
        """The directory at `offset` with its EXIF and GPS children, and the next one's offset."""
        end = unread = size_of(stream)
        stream.seek(min(offset, end))
        table = read_exactly(stream, _read_number(stream, self._count) * self._entry.size)
        following = _read_number(stream, self._offset)
        directory = Directory(self.order)
        for tag, kind, count, value in self._entry.iter_unpack(table):
            if kind not in _SIZES or tag in directory.fields:
                continue
            size = count * _SIZES[kind]
            if size <= len(value):
                directory.fields[tag] = Field(kind, value[:size])
                continue
            (position,) = self._offset.unpack(value)
            if position + size > end:
                raise truncated()
            unread -= size
            if unread < -end:  # or a small file could fill the memory
                raise damaged("its tags overlap")
            stream.seek(position)
            directory.fields[tag] = Field(kind, stream.read(size), position)
        for tag in _CHILDREN.get(role, ()):
            self._read_child(stream, directory, tag)
        return directory, following

    def _read_child(self, stream: BinaryIO, directory: Directory, tag: int) -> None:
        offset = directory.number(tag)
        directory.fields.pop(tag, None)
        if not offset:
            return
        # Editors often leave a stale pointer behind; the image itself is none the worse.
        try:
            directory.children[tag], _ = self.read(stream, offset, tag)
        except (ImageError, TypeError, ValueError):
            directory.has_broken_child = True

    def pack(
        self, directory: Directory, position: int, *, last: bool = True, placed: Field | None = None
    ) -> bytes:
        """A directory and its values, to be written at the even offset `position`.

        Unless it is the `last`, the next directory must follow at once. The value of the field
        `placed` is left out: the caller writes it at its own offset.
        """
        tags = sorted({*directory.fields, *directory.children})
        start = position + self._count.size + len(tags) * self._entry.size + self._offset.size
        table, values = bytearray(self._count.pack(len(tags))), bytearray()
        for tag in tags:
            here = start + len(values)
            if tag in directory.children:
                values += self.pack(directory.children[tag], here, placed=placed)
                table += self._entry.pack(tag, self.offset_kind, 1, self._offset.pack(here))
                continue
            entry = directory.fields[tag]
            value = entry.data
            if entry is placed:
                value = self._offset.pack(entry.offset)
            elif len(value) > self._offset.size:
                values += value + bytes(len(value) % 2)
                value = self._offset.pack(here)
            table += self._entry.pack(tag, entry.kind, len(entry.data) // _SIZES[entry.kind], value)
        return bytes(table + self._offset.pack(0 if last else start + len(values)) + values)


def _read_number(stream: BinaryIO, code: struct.Struct) -> int:
    return int(code.unpack(read_exactly(stream, code.size))[0])
