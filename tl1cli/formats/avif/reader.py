"""Reads an AVIF file: its header and metadata by Pillow, and its full depth by imagecodecs."""

import io
import struct
from fractions import Fraction
from typing import Any, BinaryIO

import imagecodecs
from numpy.typing import NDArray
from PIL import AvifImagePlugin

from tl1cli.formats.common import heif
from tl1cli.formats.common.boxes import Box, content_of
from tl1cli.formats.common.checks import animated, check_size, lift_pillows_limit
from tl1cli.formats.common.page import Page, PageLoader
from tl1cli.formats.embedded import exif
from tl1cli.formats.embedded.metadata import Metadata

_TWELVE_BITS = 0x20  # in the third byte of AV1's configuration


def read(stream: BinaryIO, max_pixels: int) -> list[PageLoader]:
    heif.check_length(data := stream.read())
    lift_pillows_limit()
    with AvifImagePlugin.AvifImageFile(io.BytesIO(data)) as header:
        if header.n_frames > 1:
            raise animated("AVIF")
        check_size(header.width, header.height, max_pixels)
        info = header.info
    properties = heif.properties(data)

    def load() -> Page:
        samples = _cropped(imagecodecs.avif_decode(data), content_of(properties, b"clap"))
        depth = 8 if samples.itemsize == 1 else _depth(properties)
        full_scale = 2**depth - 1 if 8 < depth < 16 else None
        metadata = _metadata(info, properties, data)
        return Page.of_samples(samples, full_scale=full_scale, metadata=metadata)

    return [load]


def _depth(properties: list[Box]) -> int:
    """A grid of tiles has no configuration of its own, and old files have only that."""
    if configuration := content_of(properties, b"av1C"):
        return 12 if configuration[2] & _TWELVE_BITS else 10
    return content_of(properties, b"pixi")[-1]


def _cropped(samples: NDArray[Any], aperture: bytes) -> NDArray[Any]:
    """To the clean aperture, which is all that a viewer shows. One that does not fit is ignored."""
    if not aperture or not all((numbers := struct.unpack(">8i", aperture))[1::2]):
        return samples
    width, height, across, down = map(Fraction, numbers[::2], numbers[1::2])
    spans = []
    for whole, length, offset in (len(samples), height, down), (samples.shape[1], width, across):
        start = (whole - length) / 2 + offset  # the offset is that of its centre
        is_whole = start.denominator == length.denominator == 1
        if not (is_whole and 0 <= start < start + length <= whole):
            return samples
        spans.append(slice(int(start), int(start + length)))
    return samples[tuple(spans)]


def _metadata(info: dict[Any, Any], properties: list[Box], data: bytes) -> Metadata:
    """Viewers turn the picture by its boxes, and Pillow has put that orientation into the EXIF."""
    lost = [heif.GAIN_MAP] if heif.has_gain_map(data) else []
    lost += [heif.DEPTH_MAP] if b"systems:auxiliary:depth" in data else []
    lost += ["the HDR light levels"] if any(content_of(properties, b"clli")) else []
    icc = info.get("icc_profile", b"")
    coded = [
        box.content for box in properties if box.name == b"colr" and box.content[:4] == b"nclx"
    ]
    cicp = heif.colour_space(*struct.unpack_from(">HH", coded[0], 4)) if coded else None
    return Metadata(
        icc=icc,
        exif=info.get("exif", b"").removeprefix(exif.PREFIX),
        xmp=info.get("xmp", b""),
        cicp=None if icc else cicp,
        left_behind=tuple(lost),
    )
