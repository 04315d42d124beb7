"""What a file says about its pixels, in a form that other formats can take over and keep true."""

import re
import struct
from collections.abc import Callable, Mapping
from dataclasses import field, replace
from typing import Any, Literal, NamedTuple

from tl1cli.formats.embedded import exif
from tl1cli.formats.embedded.ifd import Directory
from tl1cli.frozen import frozen

X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 282, 283, 296
_PHOTOSHOP_RESOLUTION = re.compile(rb"(?s)(?<=8BIM\x03\xed\0\0\0\0\0\x10).{16}")

Unit = Literal["inch", "cm"] | None
UNITS: tuple[Unit, ...] = (None, "inch", "cm")  # in the order of their TIFF and JFIF codes
# What describes the gain map, depth map or video that followed a JPEG's picture: by namespace,
# the start of the properties' names.
_XMP_APPENDED = {
    b"http://ns.adobe.com/hdr-gain-map/1.0/": b"",
    b"http://ns.apple.com/HDRGainMap/1.0/": b"",
    b"http://ns.google.com/photos/1.0/container/": b"",
    b"http://ns.google.com/photos/1.0/container/item/": b"",
    b"http://ns.google.com/photos/dd/1.0/container/": b"",
    b"http://ns.google.com/photos/1.0/camera/": b"(?:MotionPhoto|MicroVideo)",
}
# Whole numbers and fractions that count pixels.
_XMP_SIZES = re.compile(
    rb"""(\b(?:tiff:(?:ImageWidth|ImageLength|[XY]Resolution)|GPano:\w+Pixels"""
    rb"""|exif:(?:Pixel[XY]Dimension|FocalPlane[XY]Resolution))\s*(?:=\s*["']|>))(\d{1,18})\b"""
)


@frozen
class Revision:
    """How an output differs from its input, beyond the values of its pixels."""

    report_dropped: Callable[[list[str]], None]  # takes the names of what cannot be put right
    new_type: str | None = None  # NumPy's name for it
    enlargement: int = 1
    links: Mapping[str, str] = field(default_factory=dict)  # names of inputs, and of their outputs

    def centre(self, position: float) -> float:
        """Where a position goes if whole numbers mean the centres of pixels, not their corners."""
        return (position + 0.5) * self.enlargement - 0.5


class Resolution(NamedTuple):
    """Pixels per unit. Without a unit, only the shape of a pixel is known."""

    x: float
    y: float
    unit: Unit

    @classmethod
    def per_metre(cls, x: int, y: int) -> "Resolution | None":
        if x <= 0 or y <= 0:
            return None
        # 300 dpi is stored as 11811 per metre; give it back as 300, not 299.9994.
        dpi = cls(round(x * 0.0254), round(y * 0.0254), "inch")
        return dpi if dpi.in_metres() == (x, y) else cls(x / 100, y / 100, "cm")

    @classmethod
    def from_tags(cls, directory: Directory) -> "Resolution | None":
        x, y = directory.numbers(X_RESOLUTION), directory.numbers(Y_RESOLUTION)
        if len(x) != 2 or len(y) != 2 or not all(value > 0 for value in x + y):
            return None
        unit = dict(enumerate(UNITS, 1)).get(directory.number(RESOLUTION_UNIT, 2))
        resolution = cls(x[0] / x[1], y[0] / y[1], unit)
        return None if resolution == (1, 1, None) else resolution

    def enlarged(self, factor: int) -> "Resolution":
        return self._replace(x=self.x * factor, y=self.y * factor) if self.unit else self

    def in_metres(self) -> tuple[int, int]:
        factor = {"inch": 1 / 0.0254, "cm": 100, None: 1}[self.unit]
        return round(self.x * factor), round(self.y * factor)


class Cicp(NamedTuple):
    """A colour space by its code points in ITU-T H.273, as HDR pictures state it."""

    primaries: int
    transfer: int


@frozen
class Metadata:
    """The fields in `PORTABLE` can cross formats. `native` serves the source's format alone."""

    icc: bytes = b""
    exif: bytes = b""
    xmp: bytes = b""
    photoshop: bytes = b""  # image resource blocks, where IPTC captions live
    comment: bytes = b""
    resolution: Resolution | None = None
    cicp: Cicp | None = None
    # The source's own chunks, segments or tags, which its writer copies instead of the above.
    native: Any = None
    # Names for what only `native` holds, and for what no output will hold.
    native_only: tuple[str, ...] = ()
    left_behind: tuple[str, ...] = ()

    def revised(self, revision: Revision) -> "Metadata":
        """With portable fields that are true of the output. Each writer sees to `native`."""
        revised = replace(self, xmp=revised_xmp(self.xmp, revision))
        if (factor := revision.enlargement) == 1:
            return revised

        def enlarged(block: re.Match[bytes]) -> bytes:
            values = struct.unpack(">4I", block[0])  # across, its units, down, its units
            factors = zip(values, (factor, 1, factor, 1), strict=True)
            return struct.pack(">4I", *(min(value * by, 2**32 - 1) for value, by in factors))

        return replace(
            revised,
            exif=exif.enlarged(self.exif, factor),
            photoshop=_PHOTOSHOP_RESOLUTION.sub(enlarged, self.photoshop),
            resolution=self.resolution and self.resolution.enlarged(factor),
        )


PORTABLE = {
    "icc": "the ICC profile",
    "exif": "EXIF data",
    "xmp": "XMP data",
    "photoshop": "IPTC and Photoshop data",
    "comment": "the comment",
    "resolution": "the resolution",
}


def revised_xmp(packet: bytes, revision: Revision) -> bytes:
    """Edited as text, so that whatever still holds stays byte for byte."""
    for namespace, names in _XMP_APPENDED.items():
        if namespace not in packet:
            continue
        declaration = rb"""\s+xmlns:(\w+)\s*=\s*["']%b["']""" % re.escape(namespace)
        for prefix in set(re.findall(declaration, packet)):
            name = prefix + b":" + names + rb"\w*"
            packet = re.sub(rb"(?s)<(%b)\b[^>]*?(?:/>|>.*?</\1\s*>)" % name, b"", packet)
            packet = re.sub(rb"""(?s)\s%b\s*=\s*(["']).*?\1""" % name, b"", packet)
        if not names:
            packet = re.sub(declaration, b"", packet)
    if revision.enlargement == 1:
        return packet
    return _XMP_SIZES.sub(
        lambda size: b"%b%d" % (size[1], int(size[2]) * revision.enlargement), packet
    )
