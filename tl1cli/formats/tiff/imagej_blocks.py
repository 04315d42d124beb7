"""ImageJ's private tags: one holds labels, ranges and overlays, and the other their lengths."""

import struct
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from tl1cli.formats.embedded.ifd import Directory, Field, FieldType

SIZES, DATA = 50838, 50839
REGIONS = (b"roi ", b"over")


class ImageJBlock(NamedTuple):
    """One kind of metadata in ImageJ's private tag, such as a slice's label or an overlay."""

    kind: bytes
    data: bytes


def read(directory: Directory) -> list[ImageJBlock]:
    """The first block is a magic number, then the name and the count of each kind that follows."""
    data, sizes, order = directory.data(DATA), directory.numbers(SIZES), directory.order
    if not sizes or not data.startswith(struct.pack(order + "I", int.from_bytes(b"IJIJ"))):
        return []
    position, blocks = int(sizes[0]), []
    index, remaining = data[4:position], list(reversed(sizes[1:]))
    for kind, count in struct.iter_unpack(order + "II", index[: len(index) // 8 * 8]):
        for _ in range(min(count, len(remaining))):
            end = position + int(remaining.pop())
            blocks.append(ImageJBlock(kind.to_bytes(4), data[position:end]))
            position = end
    return blocks


def store(directory: Directory, blocks: Sequence[ImageJBlock]) -> None:
    index, parts = [int.from_bytes(b"IJIJ")], [block.data for block in blocks]
    for kind, members in groupby(block.kind for block in blocks):
        index += [int.from_bytes(kind), len(list(members))]
    parts.insert(0, struct.pack(f"{directory.order}{len(index)}I", *index))
    directory.fields[DATA] = Field(FieldType.BYTE, b"".join(parts))
    directory.set_numbers(SIZES, FieldType.LONG, [len(part) for part in parts])
    if not blocks:
        del directory.fields[DATA], directory.fields[SIZES]
