"""What HEIC and AVIF have in common: both are HEIF files."""

import io
from collections.abc import Iterator

from tl1cli.formats.common import boxes
from tl1cli.formats.common.boxes import Box
from tl1cli.formats.common.checks import read_exactly, truncated
from tl1cli.formats.embedded.metadata import Cicp

DEPTH_MAP, GAIN_MAP = "the depth map", "the HDR gain map"
# The code points of ITU-T H.273 that viewers show as sRGB; 2 is "unspecified".
_PLAIN_PRIMARIES, _PLAIN_TRANSFERS = (1, 2), (1, 2, 6, 13)
_VERSION_AND_FLAGS = 4  # the bytes with which some boxes start


def colour_space(primaries: int, transfer: int) -> Cicp | None:
    """None for sRGB, which needs no mark."""
    is_plain = primaries in _PLAIN_PRIMARIES and transfer in _PLAIN_TRANSFERS
    return None if is_plain else Cicp(primaries, transfer)


def check_length(data: bytes) -> None:
    """By the sizes of the outermost boxes. libheif would leave the missing tiles blank."""
    for name, _, end in boxes.spans(data):
        if end > len(data) and name in (b"ftyp", b"meta", b"mdat"):
            raise truncated()


def properties(data: bytes) -> list[Box]:
    """Those of the primary picture. Tiles, alpha and thumbnails each have their own."""
    start, end = next((start, end) for name, start, end in boxes.spans(data) if name == b"meta")
    meta = boxes.parse(data[start + _VERSION_AND_FLAGS : end])
    primary = int.from_bytes(boxes.content_of(meta, b"pitm")[_VERSION_AND_FLAGS:])
    lists = boxes.parse(boxes.content_of(meta, b"iprp"))
    every = boxes.parse(boxes.content_of(lists, b"ipco"))
    tables = (box.content for box in lists if box.name == b"ipma")
    numbers = (n for table in tables for item, n in _associations(table) if item == primary)
    return [every[number - 1] for number in numbers if number]


def _associations(table: bytes) -> Iterator[tuple[int, int]]:
    """Each picture's number, with that of each of its properties (ISO/IEC 23008-12, 9.3)."""
    stream = io.BytesIO(table)

    def number(size: int) -> int:
        return int.from_bytes(read_exactly(stream, size))

    item_bytes = 4 if number(1) else 2  # by the version
    property_bytes = 2 if number(3) & 1 else 1  # by the flags
    is_essential = 1 << 8 * property_bytes - 1
    for _ in range(number(4)):
        item = number(item_bytes)
        for _ in range(number(1)):
            yield item, number(property_bytes) & ~is_essential


def has_gain_map(data: bytes) -> bool:
    """One of ISO 21496-1, which is announced by a brand in the file's first box."""
    return b"tmap" in data[: int.from_bytes(data[:4])]
