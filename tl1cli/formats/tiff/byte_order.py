"""Turns big-endian tags into little-endian ones.

A file keeps its byte order where it can, since opaque tags may depend on it. But Pillow, and so
imageio, silently misreads compressed big-endian files unless their samples are plain 8 or 16 bits.
"""

from dataclasses import replace

import numpy as np

from tl1cli.formats.embedded.ifd import Directory, Field
from tl1cli.formats.tiff import imagej_blocks
from tl1cli.formats.tiff.tags import Native, Tag

# Bytes per number in the ImageJ blocks that hold UTF-16 text or doubles.
_IMAGEJ_WIDTHS = {b"info": 2, b"labl": 2, b"prop": 2, b"rang": 8}


def is_safe_as_big_endian(directory: Directory) -> bool:
    is_unsigned = directory.number(Tag.SAMPLE_FORMAT, 1) == 1
    return is_unsigned and directory.number(Tag.BITS, 1) <= 16


def little_endian(native: Native) -> Native:
    masks = [(_little_endian(directory), mask) for directory, mask in native.masks]
    return replace(native, directory=_little_endian(native.directory), masks=masks)


def _little_endian(directory: Directory) -> Directory:
    if directory.order == "<":
        return directory

    def turned(entry: Field) -> Field:
        return entry._replace(data=_swapped(entry.data, entry.number_bytes))

    result = Directory(
        "<",
        {tag: turned(entry) for tag, entry in directory.fields.items()},
        {tag: _little_endian(child) for tag, child in directory.children.items()},
        {tag: tuple(map(turned, entries)) for tag, entries in directory.repeats.items()},
    )
    if blocks := imagej_blocks.read(directory):
        blocks = [b._replace(data=_swapped(b.data, _IMAGEJ_WIDTHS.get(b.kind, 1))) for b in blocks]
        imagej_blocks.store(result, blocks)
    return result


def _swapped(data: bytes, width: int) -> bytes:
    numbers = np.frombuffer(data, f"u{width}", len(data) // width)
    return numbers.byteswap().tobytes() + data[numbers.nbytes :]
