"""Turns big-endian tags into little-endian ones.

A file keeps its byte order where it can, since opaque tags may depend on it. But Pillow, and so
imageio, silently misreads compressed big-endian files unless their samples are plain 8 or 16 bits.
"""

import struct
from dataclasses import replace
from typing import Any

import numpy as np

from tl1cli.formats.ifd import Directory, Field
from tl1cli.formats.tiff.tags import IMAGEJ, Native

# Bytes per number in the ImageJ blocks that hold UTF-16 text or doubles.
_IMAGEJ_WIDTHS = {b"info": 2, b"labl": 2, b"prop": 2, b"rang": 8}


def is_safe_as_big_endian(dtype: np.dtype[Any]) -> bool:
    return dtype.kind == "u" and dtype.itemsize <= 2


def little_endian(native: Native) -> Native:
    masks = [(_little_endian(directory), mask) for directory, mask in native.masks]
    return replace(native, directory=_little_endian(native.directory), masks=masks)


def _little_endian(directory: Directory) -> Directory:
    if directory.order == "<":
        return directory
    fields = {
        tag: replace(entry, data=_swapped(entry.data, entry.number_bytes))
        for tag, entry in directory.fields.items()
    }
    sizes, blocks = IMAGEJ
    if directory.data(blocks).startswith(b"IJIJ") and directory.numbers(sizes):
        data = _imagej_swapped(directory.data(blocks), directory.numbers(sizes))
        fields[blocks] = Field(fields[blocks].kind, data)
    children = {tag: _little_endian(child) for tag, child in directory.children.items()}
    return Directory("<", fields, children)


def _imagej_swapped(data: bytes, sizes: tuple[int, ...]) -> bytes:
    """The first block is a magic number, then the name and the count of each kind that follows."""
    position = int(sizes[0])
    index = data[4:position]
    parts, remaining = [_swapped(data[:position], 4)], list(reversed(sizes[1:]))
    for name, count in struct.iter_unpack(">4sI", index[: len(index) // 8 * 8]):
        for _ in range(min(count, len(remaining))):
            end = position + int(remaining.pop())
            parts.append(_swapped(data[position:end], _IMAGEJ_WIDTHS.get(name, 1)))
            position = end
    return b"".join(parts) + data[position:]


def _swapped(data: bytes, width: int) -> bytes:
    numbers = np.frombuffer(data, f"u{width}", len(data) // width)
    return numbers.byteswap().tobytes() + data[numbers.nbytes :]
