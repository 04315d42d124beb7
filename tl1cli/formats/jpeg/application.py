"""JPEG's application segments as metadata, and the reverse."""

import struct
from typing import NamedTuple

from tl1cli.formats.common.checks import TRAILER, is_padding
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.target import Target
from tl1cli.formats.embedded import exif
from tl1cli.formats.embedded.jpeg_segments import MAX_SEGMENT_BYTES, Segment, frame_of
from tl1cli.formats.embedded.metadata import PORTABLE, UNITS, Metadata, Resolution


class Label(NamedTuple):
    """The marker and the first bytes by which a kind of segment is known."""

    marker: int
    prefix: bytes

    def marks(self, segment: Segment) -> bool:
        return segment.marker == self.marker and segment.data.startswith(self.prefix)

    def contents(self, segments: list[Segment]) -> list[bytes]:
        return [segment.data[len(self.prefix) :] for segment in segments if self.marks(segment)]


JFIF = Label(0xE0, b"JFIF\0")
_ADOBE = Label(0xEE, b"Adobe")  # how colours were coded
_ADOBE_TRANSFORM = slice(6, 7)
_ICC = Label(0xE2, b"ICC_PROFILE\0")
_PLAIN = {
    "exif": Label(0xE1, exif.PREFIX),
    "xmp": Label(0xE1, b"http://ns.adobe.com/xap/1.0/\0"),
    "photoshop": Label(0xED, b"Photoshop 3.0\0"),
    "comment": Label(0xFE, b""),
}
_PICTURES = Label(0xE2, b"MPF\0")
_NOT_COPIED = {
    _PICTURES: "the further pictures of an MPO file (preview, depth or HDR gain map)",
    Label(0xE2, b"urn:iso:std:iso:ts:21496"): "the HDR gain map",
    Label(0xEB, b"JP"): "content credentials, which sign the old pixels",
}
_ICC_PART_BYTES = MAX_SEGMENT_BYTES - len(_ICC.prefix) - 2


def is_for_decoder(segment: Segment) -> bool:
    return not _is_metadata(segment) or JFIF.marks(segment)


def is_ycbcr(segments: list[Segment]) -> bool:
    """Whether the components are luma and chroma, by libjpeg's rules. jpeglib overlooks Adobe's."""
    frame = frame_of(segments)
    if frame.channels != 3:
        return False
    if JFIF.contents(segments):
        return True
    if adobe := _ADOBE.contents(segments):
        return adobe[-1][_ADOBE_TRANSFORM] != b"\0"
    return frame.names != b"RGB"


def _is_metadata(segment: Segment) -> bool:
    is_application = 0xE0 <= segment.marker <= 0xEF and not _ADOBE.marks(segment)
    return is_application or _PLAIN["comment"].marks(segment)


def to_metadata(segments: list[Segment], trailer: memoryview) -> Metadata:
    left_behind = [name for label, name in _NOT_COPIED.items() if label.contents(segments)]
    kept = [s for s in segments if _is_metadata(s) and not any(x.marks(s) for x in _NOT_COPIED)]
    found = {name: label.contents(kept) or [b""] for name, label in _PLAIN.items()}
    if b"MotionPhoto" in found["xmp"][0] or b"MicroVideo" in found["xmp"][0]:
        left_behind.append("the video of a motion photo")
    if not _PICTURES.contents(segments) and not is_padding(trailer):
        left_behind.append(TRAILER)
    portable = (JFIF, _ICC, *_PLAIN.values())
    others = [s for s in kept if not any(label.marks(s) for label in portable)]
    return Metadata(
        icc=b"".join(
            part[2:] for part in sorted(_ICC.contents(kept))
        ),  # each starts with its number
        exif=found["exif"][0],
        xmp=found["xmp"][0],
        photoshop=b"".join(found["photoshop"]),
        comment=b"\n".join(found["comment"]),
        resolution=_resolution(JFIF.contents(kept), found["exif"][0]),
        native=kept,
        native_only=tuple(f"JPEG APP{segment.marker - 0xE0} data" for segment in others),
        left_behind=tuple(left_behind),
    )


def _resolution(jfif: list[bytes], exif_block: bytes) -> Resolution | None:
    unit, x, y = struct.unpack_from(">2xBHH", jfif[0]) if jfif and len(jfif[0]) >= 7 else (0, 1, 1)
    if x and y and unit < len(UNITS) and (unit or x != y):
        return Resolution(x, y, UNITS[unit])
    directory = exif.parse(exif_block)
    return Resolution.from_tags(directory) if directory else None


def from_page(page: Page, target: Target) -> list[Segment]:
    metadata = page.metadata
    if metadata.native is not None:
        return _revised(metadata.native, page, target)
    made = []
    if page.colour != "cmyk":  # which JFIF does not allow
        made.append(_jfif(metadata.resolution, target))
    elif metadata.resolution:
        target.report_dropped([PORTABLE["resolution"]])
    for name, label in _PLAIN.items():
        data = getattr(metadata, name)
        if len(label.prefix) + len(data) > MAX_SEGMENT_BYTES:
            target.report_dropped([f"{PORTABLE[name]} (over 64 kB)"])
            data = exif.only_orientation(data) if name == "exif" else b""
        if data:
            made.append(Segment(label.marker, label.prefix + data))
    starts = range(0, len(metadata.icc), _ICC_PART_BYTES)
    if len(starts) > 255:
        target.report_dropped([f"{PORTABLE['icc']} (over 16 MB)"])
        return made
    for number, start in enumerate(starts, 1):
        part = metadata.icc[start : start + _ICC_PART_BYTES]
        made.append(Segment(_ICC.marker, _ICC.prefix + bytes([number, len(starts)]) + part))
    return made


def _revised(native: list[Segment], page: Page, target: Target) -> list[Segment]:
    """The source's own segments, with whatever `Metadata.revised` has changed in them."""
    segments = list(native)
    for name in ("exif", "xmp", "photoshop"):
        label, data = _PLAIN[name], getattr(page.metadata, name)
        places = [index for index, segment in enumerate(segments) if label.marks(segment)]
        is_split = name == "photoshop" and len(places) > 1
        if places and not is_split and len(label.prefix) + len(data) <= MAX_SEGMENT_BYTES:
            segments[places[0]] = Segment(label.marker, label.prefix + data)
    if page.enlargement > 1:
        jfif = _jfif(page.metadata.resolution, target)
        segments = [jfif if JFIF.marks(segment) else segment for segment in segments]
    return segments


def _jfif(resolution: Resolution | None, target: Target) -> Segment:
    x, y, unit = resolution or Resolution(1, 1, None)
    if unit == "cm" and (x % 1 or y % 1):  # only whole numbers fit, and inches are finer
        x, y, unit = x * 2.54, y * 2.54, "inch"
    if not all(
        0 < round(value) < 65536 and abs(round(value) / value - 1) < 0.01 for value in (x, y)
    ):
        target.report_dropped([PORTABLE["resolution"]])
        x, y, unit = 1, 1, None
    fields = struct.pack(">BBBHH2x", 1, 2, UNITS.index(unit), round(x), round(y))
    return Segment(JFIF.marker, JFIF.prefix + fields)
