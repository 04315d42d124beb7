"""Image file directories: the tables of tags that TIFF files and EXIF blocks are made of.

Values stay the bytes that they were, so a tag is copied exactly whether or not it is understood.
"""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import BinaryIO, NamedTuple

from tl1cli.errors import ImageError
from tl1cli.formats.common.checks import damaged, read_exactly, size_of

DESCRIPTION = 270
EXIF_IFD, GPS_IFD, INTEROPERABILITY_IFD, MAKER_NOTE = 34665, 34853, 40965, 37500


class FieldType(IntEnum):
    """TIFF's codes for the type of a tag's values."""

    BYTE = 1
    ASCII = 2
    SHORT = 3
    LONG = 4
    RATIONAL = 5
    UNDEFINED = 7
    DOUBLE = 12
    IFD = 13
    LONG8 = 16
    IFD8 = 18


# The `struct` codes of one value of each field type.
_CODES = {1: "B", 2: "B", 3: "H", 4: "I", 5: "II", 6: "b", 7: "B", 8: "h", 9: "i", 10: "ii"}
_CODES |= {11: "f", 12: "d", 13: "I", 16: "Q", 17: "q", 18: "Q", 129: "B"}
_SIZES = {kind: struct.calcsize("<" + code) for kind, code in _CODES.items()}
_CHILDREN = {None: (EXIF_IFD, GPS_IFD), EXIF_IFD: (INTEROPERABILITY_IFD,)}


class Field(NamedTuple):
    kind: int
    data: bytes
    offset: int = 0  # where the value was read from

    @property
    def number_bytes(self) -> int:
        return _SIZES[self.kind] // len(_CODES[self.kind])


@dataclass
class Directory:
    order: str  # "<" or ">"
    fields: dict[int, Field] = field(default_factory=dict)
    children: dict[int, "Directory"] = field(default_factory=dict)
    # The standard allows a tag once, but tifffile and Micro-Manager write two descriptions.
    repeats: dict[int, tuple[Field, ...]] = field(default_factory=dict)
    unreadable: tuple[int, ...] = ()  # tags of no known type, or that lead past the end
    has_broken_child: bool = False

    def data(self, tag: int) -> bytes:
        return self.fields[tag].data if tag in self.fields else b""

    def text(self, tag: int) -> bytes:
        return self.data(tag).rstrip(b"\0")

    def entries(self, tag: int) -> tuple[Field, ...]:
        return (self.fields[tag], *self.repeats.get(tag, ())) if tag in self.fields else ()

    def texts(self, tag: int) -> list[bytes]:
        return [entry.data.rstrip(b"\0") for entry in self.entries(tag)]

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

    def set_numbers(self, tag: int, kind: int, values: Sequence[float]) -> None:
        data = struct.pack(f"{self.order}{len(values)}{_CODES[kind][0]}", *values)
        self.fields[tag] = Field(kind, data)

    def set_text(self, tag: int, *texts: bytes) -> None:
        """With no text, the tag is removed."""
        entries = [Field(FieldType.ASCII, text + b"\0") for text in texts]
        self.fields.pop(tag, None)
        self.repeats[tag] = tuple(entries[1:])
        if entries:
            self.fields[tag] = entries[0]

    def only(self, tags: Iterable[int]) -> "Directory":
        """A copy with all the children but only these fields."""
        fields = {tag: self.fields[tag] for tag in tags if tag in self.fields}
        return Directory(self.order, fields, dict(self.children), dict(self.repeats))

    def without(self, tags: Iterable[int]) -> "Directory":
        return self.only(self.fields.keys() - set(tags))

    @property
    def maker_note(self) -> Field | None:
        """Many makers' notes point into themselves by file offset, and break if they move."""
        note = self.children[EXIF_IFD].fields.get(MAKER_NOTE) if EXIF_IFD in self.children else None
        return note if note and len(note.data) > 8 else None  # a shorter one is in the table


class IfdCodec:
    """Reads and packs directories in one byte order, with offsets of 32 bits, or 64 in BigTIFF."""

    def __init__(self, order: str, *, big: bool = False) -> None:
        self.order = order
        self.big = big
        self.offset_kind = FieldType.LONG8 if big else FieldType.LONG
        self._offset = struct.Struct(order + ("Q" if big else "I"))
        self._count = struct.Struct(order + ("Q" if big else "H"))
        self._entry = struct.Struct(order + ("HHQ8s" if big else "HHI4s"))

    @classmethod
    def read_header(cls, stream: BinaryIO) -> tuple["IfdCodec", int]:
        """The codec for a file, and the offset of its first directory."""
        stream.seek(0)
        magic = read_exactly(stream, 4)
        if magic not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            raise damaged("it has no TIFF header")
        codec = cls("<" if magic.startswith(b"II") else ">", big=b"+" in magic)
        stream.seek(codec._offset.size)
        return codec, _read_number(stream, codec._offset)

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
        for index, (tag, kind, count, value) in enumerate(self._entry.iter_unpack(table), 1):
            size = count * _SIZES.get(kind, 0)
            position = offset + self._count.size + index * self._entry.size - len(value)
            if size > len(value):
                (position,) = self._offset.unpack(value)
            if kind not in _SIZES or position + size > end:
                directory.unreadable += (tag,)
                continue
            if size > len(value):
                unread -= size
                if unread < -end:  # or a small file could fill the memory
                    raise damaged("its tags overlap")
                stream.seek(position)
                value = stream.read(size)
            entry = Field(kind, value[:size], position)
            if directory.fields.setdefault(tag, entry) is not entry and tag == DESCRIPTION:
                directory.repeats[tag] = (*directory.repeats.get(tag, ()), entry)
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
            directory.has_broken_child |= bool(directory.children[tag].unreadable)
        except (ImageError, TypeError, ValueError):
            directory.has_broken_child = True

    def table_bytes(self, directory: Directory) -> int:
        count = len(directory.children) + sum(len(directory.entries(t)) for t in directory.fields)
        return self._count.size + count * self._entry.size + self._offset.size

    def pack(
        self,
        directory: Directory,
        position: int,
        *,
        last: bool = True,
        placed: Field | None = None,
        inset: bytes = b"",
    ) -> bytes:
        """A directory's table, `inset` and the values, to be written at the even offset `position`.

        Unless it is the `last`, the next directory must follow at once. The value of the field
        `placed` is left out: the caller writes it at its own offset.
        """
        start = position + self.table_bytes(directory)
        table, values = [], bytearray(inset + bytes(len(inset) % 2))
        for tag in sorted({*directory.fields, *directory.children}):
            if tag in directory.children:
                here = start + len(values)
                values += self.pack(directory.children[tag], here, placed=placed)
                table.append(self._entry.pack(tag, self.offset_kind, 1, self._offset.pack(here)))
            for entry in directory.entries(tag):
                value, count = entry.data, len(entry.data) // _SIZES[entry.kind]
                if entry is placed:
                    value = self._offset.pack(entry.offset)
                elif len(value) > self._offset.size:
                    value = self._offset.pack(start + len(values))
                    values += entry.data + bytes(len(entry.data) % 2)
                table.append(self._entry.pack(tag, entry.kind, count, value))
        following = self._offset.pack(0 if last else start + len(values))
        return b"".join([self._count.pack(len(table)), *table, following, values])


def rational(value: float) -> tuple[int, int]:
    from fractions import Fraction  # few runs need it, and it loads `decimal`

    value = min(value, 2**31)
    largest_denominator = max(1, int(2**31 / max(value, 1)))
    return Fraction(value).limit_denominator(largest_denominator).as_integer_ratio()


def _read_number(stream: BinaryIO, code: struct.Struct) -> int:
    return int(code.unpack(read_exactly(stream, code.size))[0])
