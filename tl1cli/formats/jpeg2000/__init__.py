"""JPEG 2000, as a JP2 file or a bare codestream. OpenJPEG codes the samples, through imagecodecs.

It is written without loss unless a quality is asked for.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.common.boxes import Box, content_of, packed, parse
from tl1cli.formats.common.checks import check_size, damaged, truncated
from tl1cli.formats.common.kinds import unsupported
from tl1cli.formats.common.page import Colour, Page, PageLoader
from tl1cli.formats.common.target import Capacity, Target, lossy
from tl1cli.formats.embedded.metadata import Metadata
from tl1cli.formats.jpeg2000 import boxes

_MOST_BITS = 16
CAPACITY = Capacity(
    bits=None,
    metadata=("icc", "xmp", "resolution"),
    colours=("grey", "rgb", "cmyk", "bands"),
    full_scales=tuple(2**bits - 1 for bits in range(1, _MOST_BITS)),
)
_BARE_SUFFIXES = (".j2k", ".j2c", ".jpc")
_START = b"\xff\x4f\xff\x51"
_END = b"\xff\xd9"
_OF_THE_CODING = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c", b"jpch", b"jplh")
_OTHER_BOXES = "XML, EXIF or georeferencing boxes"
_SPACES: dict[Colour, int] = {"rgb": boxes.SRGB, "cmyk": boxes.CMYK}  # all else is grey
_PROFILE_SPACES = {b"GRAY": boxes.GREY, b"RGB ": boxes.SRGB, b"CMYK": boxes.CMYK}
_PSNR_BY_QUALITY = ((0, 100), (25, 55))  # OpenJPEG aims at a PSNR, in dB


class _Size(NamedTuple):
    """What a codestream's first segment says."""

    width: int
    height: int
    components: int
    bits: int

    @classmethod
    def of(cls, codestream: bytes) -> "_Size":
        if not codestream.rstrip(b"\0\r\n").endswith(_END):
            raise truncated()
        if not codestream.startswith(_START):
            raise damaged("it holds no JPEG 2000 codestream")
        right, bottom, left, top = struct.unpack_from(">4I", codestream, 8)
        components, depth, step_x, step_y = struct.unpack_from(">H3B", codestream, 40)
        if (step_x, step_y) != (1, 1):  # of the first component; the decoder copes with chroma's
            raise unsupported("Subsampled JPEG 2000")
        return cls(right - left, bottom - top, components, bits=(depth & 0x7F) + 1)


class _Jpeg2000Source(NamedTuple):
    """What a JPEG 2000 output keeps of a JPEG 2000 input, and no other format can."""

    others: list[Box]
    bits: int
    starts_with_rgb: bool
    """Whether its first three bands are colours."""


def read(stream: BinaryIO, max_pixels: int) -> list[PageLoader]:
    data = stream.read()
    outer = [Box(b"jp2c", data)] if data.startswith(_START) else parse(data)
    if sum(box.name == b"jp2c" for box in outer) > 1:
        raise unsupported("Multi-image JPEG 2000")
    codestream = content_of(outer, b"jp2c")
    size = _Size.of(codestream)
    check_size(size.width, size.height, max_pixels, size.components)
    header = parse(content_of(outer, b"jp2h"))
    space, icc = boxes.colour_space(header)
    space = _PROFILE_SPACES.get(icc[16:20], space)
    if size.bits > _MOST_BITS:
        raise unsupported(f"{size.bits}-bit JPEG 2000")
    if space not in (None, boxes.GREY, boxes.SRGB, boxes.SYCC, boxes.CMYK):
        raise ImageError(f"its colour space, number {space}, is not supported; convert it to sRGB")

    def load() -> Page:
        samples = _decode(codestream, header, space)
        palette = content_of(header, b"pclr")
        bits = (palette[3] & 0x7F) + 1 if palette else size.bits
        is_narrow = samples.dtype.kind == "u" and bits < 8 * samples.itemsize
        page = _page(samples, space, boxes.opacity(header))
        metadata = _metadata(outer, header, icc, bits, space)
        return replace(page, full_scale=2**bits - 1 if is_narrow else None, metadata=metadata)

    return [load]


def _decode(codestream: bytes, header: list[Box], space: int | None) -> NDArray[Any]:
    """(H, W, C). The decoder is not shown a profile, by which it would convert the samples."""
    data = codestream
    if header:
        plain = [boxes.colour_box(space or 0) if box.name == b"colr" else box for box in header]
        data = packed([*boxes.START, Box(b"jp2h", packed(plain)), Box(b"jp2c", data)])
    return np.atleast_3d(imagecodecs.jpeg2k_decode(data, planar=False))


def _page(samples: NDArray[Any], space: int | None, opacity: tuple[int, bool] | None) -> Page:
    alpha = None
    channel, premultiplied = opacity or (None, False)
    if channel is not None:
        alpha = samples[..., -1]  # the decoder has put the colours first
        samples = samples[..., :-1]
    count = samples.shape[2]
    colour: Colour = "bands"
    if count == 1:
        colour = "grey"
        samples = samples[..., 0]
    elif count == 3 and space != boxes.GREY:
        colour = "rgb"
    elif count == 4 and space == boxes.CMYK:
        colour = "cmyk"
    return Page(samples, alpha, colour, premultiplied=premultiplied)


def _metadata(
    outer: list[Box], header: list[Box], icc: bytes, bits: int, space: int | None
) -> Metadata:
    others = [box for box in outer if box.name not in _OF_THE_CODING and not boxes.is_xmp(box)]
    return Metadata(
        icc=icc,
        xmp=next(
            (box.content.removeprefix(boxes.XMP_ID) for box in outer if boxes.is_xmp(box)), b""
        ),
        resolution=boxes.resolution(header),
        native=_Jpeg2000Source(others, bits, space in (boxes.SRGB, boxes.SYCC)),
        native_only=(_OTHER_BOXES,) if others else (),
    )


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    page = next(pages)
    dtype = page.pixels.dtype
    if dtype.kind == "f" or 8 * dtype.itemsize > _MOST_BITS:
        raise ImageError(f"JPEG 2000 cannot hold {dtype.name} samples; use --format tiff")
    bits = _bits(page)
    codestream = _encode(page, bits, target)
    metadata = page.metadata
    others: list[Box] = metadata.native.others if metadata.native else []
    if target.suffix in _BARE_SUFFIXES:
        has_more = metadata.icc or metadata.xmp or metadata.resolution or others
        if has_more or page.colour == "cmyk" or page.alpha is not None:
            target.report_dropped(["metadata and the channels' meanings (name a .jp2 file)"])
        stream.write(codestream)
        return
    if others and page.enlargement > 1:  # they may count pixels
        target.report_dropped([_OTHER_BOXES])
        others = []
    xmp = [Box(b"uuid", boxes.XMP_ID + metadata.xmp)] if metadata.xmp else []
    header = Box(b"jp2h", packed(_header(page, bits)))
    stream.write(packed([*boxes.START, header, *xmp, *others, Box(b"jp2c", codestream)]))


def _bits(page: Page) -> int:
    pixels = page.pixels
    if pixels.dtype.kind == "u":
        return int(page.scale.span).bit_length()
    source: _Jpeg2000Source | None = page.metadata.native
    needed = max(int(pixels.max()), -1 - int(pixels.min())).bit_length() + 1
    return max(source.bits, needed) if source else 8 * pixels.itemsize


def _encode(page: Page, bits: int, target: Target) -> bytes:
    level = None
    if target.quality is not None:
        target.report(lossy("JPEG 2000 with --quality", target.quality))
        # The quality refers to the range of the data, which may be a small part of the type's.
        spread = max(int(page.pixels.max()) - int(page.pixels.min()), 1)
        headroom = 20 * math.log10(2**bits / spread)
        level = round(float(np.interp(target.quality, *_PSNR_BY_QUALITY)) + headroom)
    samples = page.samples()
    narrowest = np.dtype(f"{samples.dtype.kind}{1 if bits <= 8 else 2}")
    coded = imagecodecs.jpeg2k_encode(
        np.ascontiguousarray(samples, narrowest),
        level,
        codecformat="j2k",
        planar=False,
        bitspersample=bits,
        reversible=level is None,
        mct=page.colour == "rgb",
    )
    return bytes(coded)


def _header(page: Page, bits: int) -> Iterator[Box]:
    height, width = page.pixels.shape[:2]
    components = page.channels + (page.alpha is not None)
    depth = bits - 1 + (0x80 if page.pixels.dtype.kind == "i" else 0)
    yield Box(b"ihdr", struct.pack(">IIH4B", height, width, components, depth, 7, 0, 0))
    source: _Jpeg2000Source | None = page.metadata.native
    space = (
        boxes.SRGB if source and source.starts_with_rgb else _SPACES.get(page.colour, boxes.GREY)
    )
    yield boxes.colour_box(page.metadata.icc or space)
    if page.alpha is not None:
        yield boxes.opacity_box(page.channels, premultiplied=page.premultiplied)
    resolution = page.metadata.resolution
    if resolution and resolution.unit and min(per_metre := resolution.in_metres()) > 0:
        yield boxes.resolution_box(*per_metre)
