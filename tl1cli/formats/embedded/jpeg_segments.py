"""The marker segments that precede a JPEG file's compressed data (ITU-T T.81, annex B)."""

import struct
from typing import BinaryIO, NamedTuple

from tl1cli.formats.common.checks import damaged, read_exactly

START_OF_IMAGE, END_OF_IMAGE = b"\xff\xd8", b"\xff\xd9"
START_OF_SCAN = 0xDA
MAX_SEGMENT_BYTES = 65533
_FRAME_MARKERS = {*range(0xC0, 0xD0), 0xF7} - {0xC4, 0xC8, 0xCC}


class Segment(NamedTuple):
    marker: int
    data: bytes

    def packed(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.data) + 2) + self.data


class FrameHeader(NamedTuple):
    """What a JPEG file's start-of-frame segment says about its samples."""

    marker: int
    bits: int
    height: int
    width: int
    channels: int
    names: bytes  # one for each channel


def read_header(stream: BinaryIO) -> list[Segment]:
    """Every segment up to and including the first scan's header, after which `stream` is left."""
    stream.seek(len(START_OF_IMAGE))
    segments: list[Segment] = []
    while not segments or segments[-1].marker != START_OF_SCAN:
        marker = _next_marker(stream)
        length = int.from_bytes(read_exactly(stream, 2))
        if length < 2:
            raise damaged("a JPEG segment has an impossible length")
        segments.append(Segment(marker, read_exactly(stream, length - 2)))
    return segments


def frame_of(segments: list[Segment]) -> FrameHeader:
    for marker, data in segments:
        if marker in _FRAME_MARKERS and len(data) >= 6:
            bits, height, width, channels = struct.unpack_from(">BHHB", data)
            return FrameHeader(marker, bits, height, width, channels, names=data[6::3])
    raise damaged("it has no JPEG frame header")


def _next_marker(stream: BinaryIO) -> int:
    """Skips padding between segments, as other decoders do."""
    previous = 0
    while True:
        byte = read_exactly(stream, 1)[0]
        if previous == 0xFF and byte not in (0, 0xFF):
            return byte
        previous = byte
