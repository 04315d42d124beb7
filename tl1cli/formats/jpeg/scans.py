"""Finds out whether a JPEG's compressed data is all there; libjpeg would fill the rest in grey."""

import io
import re
from dataclasses import dataclass
from typing import NamedTuple

from PIL import JpegImagePlugin

from tl1cli.formats.common.checks import damaged, lift_pillows_limit, truncated
from tl1cli.formats.embedded.jpeg_segments import END_OF_IMAGE, START_OF_SCAN, FrameHeader, Segment

# Within a scan, 0xFF is followed only by a stuffed zero or a restart number.
_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_HUFFMAN_SEQUENTIAL, _HUFFMAN, _PROGRESSIVE = (0xC0, 0xC1), (0xC0, 0xC1, 0xC2), (0xC2, 0xCA)
_READ_AHEAD = bytes(8)  # libjpeg fills a 64-bit register before it needs the bits


class _Scan(NamedTuple):
    header: bytes
    start: int
    end: int


@dataclass
class Body:
    """All that follows the first scan's header."""

    data: memoryview  # up to and including the end mark
    scans: list[_Scan]
    segments: list[Segment]  # between the scans
    trailer: memoryview

    @classmethod
    def parse(cls, first_scan: Segment, rest: bytes) -> "Body":
        segments: list[Segment] = []
        scans, previous, position = [], first_scan, 0
        while match := _MARKER.search(rest, position):
            if previous.marker == START_OF_SCAN:
                scans.append(_Scan(previous.data, position, match.start()))
            if match[0] == END_OF_IMAGE:
                view = memoryview(rest)
                return cls(view[: match.end()], scans, segments, view[match.end() :])
            position = match.end() + int.from_bytes(rest[match.end() : match.end() + 2])
            previous = Segment(match[0][1], rest[match.end() + 2 : position])
            segments.append(previous)
        raise truncated()

    def checked(self, frame: FrameHeader, header: bytes) -> bytes:
        """What to give the decoder. `header` is the file up to here, without its metadata."""
        if not _cover_the_image(frame, [scan.header for scan in self.scans]):
            raise truncated()
        first = self.data[: self.scans[0].end]
        if frame.marker in _HUFFMAN_SEQUENTIAL and len(self.scans) == 1:
            # The decoder pads only once it has met a marker. Shown none, it reports a shortage.
            return b"".join([header, first, _READ_AHEAD])
        if frame.marker in _HUFFMAN and (self._is_too_small(frame) or _runs_dry(header, first)):
            raise damaged(
                f"its scans hold less than the {frame.width}x{frame.height} pixels stated"
            )
        return header + self.data

    def _is_too_small(self, frame: FrameHeader) -> bool:
        """Known without decoding: the mean of each 8x8 block takes at least one bit."""
        means = (s for s in self.scans if frame.marker not in _PROGRESSIVE or s.header[-3] == 0)
        return 8 * sum(scan.end - scan.start for scan in means) < frame.width * frame.height // 64


def _runs_dry(header: bytes, scan: memoryview) -> bool:
    """Whether the first scan ends before the image does: only then can more data change it."""
    restarts = len(_RESTART.findall(scan))
    bait = b"".join(
        bytes(range(1 + 15 * n, 255)) + bytes([0xFF, 0xD0 + (restarts + n) % 8]) for n in range(16)
    )

    def preview(extra: bytes) -> bytes:
        data = b"".join([header, scan, extra, END_OF_IMAGE])
        lift_pillows_limit()
        with JpegImagePlugin.JpegImageFile(io.BytesIO(data)) as image:
            image.draft(None, (1, 1))
            return image.tobytes()

    return preview(b"") != preview(bait)


def _cover_the_image(frame: FrameHeader, scans: list[bytes]) -> bool:
    """Whether every channel gets its first two coefficients down to their last bit."""
    finished = set()
    for scan in scans:
        first, last, precision = scan[-3:] if frame.marker in _PROGRESSIVE else (0, 63, 0)
        if precision & 15 == 0:
            channels = scan[1:-3:2]
            finished |= {(c, k) for c in channels for k in (0, 1) if first <= k <= last}
    # A single scan may give all its channels the same number.
    is_one_scan = frame.marker not in _PROGRESSIVE and scans[0][0] == frame.channels
    return is_one_scan or len(finished) >= 2 * frame.channels
