"""The boxes of the ISO base media file format, of which HEIF, JPEG 2000 and JPEG XL are built."""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tl1cli.formats.common.checks import damaged, truncated


class Box(NamedTuple):
    name: bytes
    content: bytes


def spans(data: bytes) -> Iterator[tuple[bytes, int, int]]:
    """Each box's name, and where its content starts and ends. The last may end beyond `data`."""
    position = 0
    while position + 8 <= len(data):
        size, name = struct.unpack_from(">I4s", data, position)
        start = position + 8
        if size == 1:  # the true size follows
            size = int.from_bytes(data[start : start + 8])
            start += 8
        position = position + size if size else len(data)  # the last need not state its size
        yield name, start, position


def parse(data: bytes) -> list[Box]:
    boxes = []
    for name, start, end in spans(data):
        if end > len(data):
            raise truncated()
        if end < start:
            raise damaged("one of its boxes has an impossible length")
        boxes.append(Box(name, data[start:end]))
    return boxes


def packed(boxes: Iterable[Box]) -> bytes:
    return b"".join(
        struct.pack(">I4s", len(content) + 8, name) + content for name, content in boxes
    )


def content_of(boxes: Iterable[Box], name: bytes) -> bytes:
    """Of the first box of that name; empty if there is none."""
    return next((box.content for box in boxes if box.name == name), b"")
