"""Finds out whether a JPEG's compressed data is all there; libjpeg would fill the rest in grey."""

import re

from tl1cli.formats.checks import truncated
from tl1cli.formats.jpeg_segments import END_OF_IMAGE, START_OF_SCAN, Frame, Segment

# Within a scan, 0xFF is followed only by a stuffed zero or a restart number.
_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_HUFFMAN_SEQUENTIAL, _PROGRESSIVE = (0xC0, 0xC1), (0xC2, 0xCA)
_READ_AHEAD = bytes(8)  # libjpeg fills a 64-bit register before it needs the bits


def checked(frame: Frame, first_scan: Segment, rest: bytes) -> list[bytes | memoryview]:
    """What to give the decoder of `rest`, the bytes after the first scan's header."""
    scans, position = [first_scan.data], 0
    while (match := _MARKER.search(rest, position)) and match[0] != END_OF_IMAGE:
        position = match.end() + int.from_bytes(rest[match.end() : match.end() + 2])
        if match[0][1] == START_OF_SCAN:
            scans.append(rest[match.end() + 2 : position])
    if match is None or not _cover_the_image(frame, scans):
        raise truncated()
    if frame.marker in _HUFFMAN_SEQUENTIAL and len(scans) == 1:
        # The decoder pads only once it has met a marker. Shown none, it reports a shortage.
        end = _MARKER.search(rest) or match
        return [memoryview(rest)[: end.start()], _READ_AHEAD]
    return [memoryview(rest)[: match.end()]]


def _cover_the_image(frame: Frame, scans: list[bytes]) -> bool:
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
