"""JPEG. libjpeg-turbo codes the pixels, unrotated; the segments around them are copied."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import JpegImagePlugin

from tl1cli.formats.common.checks import check_size, damaged, lift_pillows_limit, truncated
from tl1cli.formats.common.kinds import unsupported
from tl1cli.formats.common.page import COLOUR_BY_CHANNELS, Page, PageLoader
from tl1cli.formats.common.target import Capacity, Target, lossy
from tl1cli.formats.embedded import jpeg_segments
from tl1cli.formats.embedded.jpeg_segments import START_OF_IMAGE, FrameHeader, Segment
from tl1cli.formats.embedded.metadata import PORTABLE
from tl1cli.formats.jpeg import application, scans
from tl1cli.pixels.coefficients import Coefficients, JpegCoding, NoCoefficients

CAPACITY = Capacity(
    bits=8, metadata=tuple(PORTABLE), colours=("grey", "rgb", "cmyk"), alpha=False, max_side=65500
)
DEFAULT_QUALITY = 95
_SPACES = {"grey": ("GRAY", "GRAY"), "rgb": ("RGB", "YCBCR"), "cmyk": ("CMYK", "CMYK")}
_LOSSLESS_FRAMES = (0xC3, 0xC7, 0xCB, 0xCF, 0xF7)
_QUANTISATION_TABLES = 0xDB
_STRIP_ROWS = 64


def read(stream: BinaryIO, max_pixels: int) -> list[PageLoader]:
    segments = jpeg_segments.read_header(stream)
    frame = jpeg_segments.frame_of(segments)
    if frame.marker in _LOSSLESS_FRAMES:
        raise unsupported("lossless JPEG")
    if frame.bits != 8:
        raise unsupported(f"{frame.bits}-bit JPEG")
    if frame.channels not in COLOUR_BY_CHANNELS:
        raise unsupported(f"{frame.channels}-channel JPEG")
    check_size(frame.width, frame.height, max_pixels)
    start = stream.tell()

    def load() -> Page:
        stream.seek(start)
        body = scans.Body.parse(segments[-1], stream.read())
        # Without the metadata, the decoders have nothing to warn about.
        needed = [segment.packed() for segment in segments if application.is_for_decoder(segment)]
        header = b"".join([START_OF_IMAGE, *needed])
        pixels, mean_step = _decode(body.checked(frame, header), frame)
        metadata = application.to_metadata(segments + body.segments, body.trailer)
        coding = JpegCoding(mean_step, partial(_coefficients, segments, header, body))
        return Page(
            pixels, colour=COLOUR_BY_CHANNELS[frame.channels], metadata=metadata, jpeg=coding
        )

    return [load]


def _decode(data: bytes, frame: FrameHeader) -> tuple[NDArray[Any], float]:
    """The pixels, and the mean of the first quantisation table."""
    lift_pillows_limit()
    with JpegImagePlugin.JpegImageFile(io.BytesIO(data)) as image:
        image.decodermaxblock = len(data)  # arithmetic decoding cannot pause for more
        try:
            image.load()
        except OSError as error:
            raise truncated() if "truncated" in str(error) else damaged(str(error)) from error
        # Converting the whole image at once would hold it three times over.
        width, height = image.size
        pixels = np.empty((height, width, frame.channels), np.uint8)
        for top in range(0, height, _STRIP_ROWS):
            strip = image.crop((0, top, width, min(top + _STRIP_ROWS, height)))
            pixels[top : top + _STRIP_ROWS] = np.atleast_3d(np.asarray(strip))
        tables = image.quantization
    mean_step = float(np.mean(tables[min(tables)]))
    return (pixels[..., 0] if frame.channels == 1 else pixels), mean_step


def _coefficients(segments: list[Segment], header: bytes, body: scans.Body) -> Coefficients:
    from tl1cli.formats.jpeg.coefficients import read_coefficients

    if jpeg_segments.frame_of(segments).channels == 4:
        raise NoCoefficients("it is CMYK")
    if any(segment.marker == _QUANTISATION_TABLES for segment in body.segments):
        raise NoCoefficients("its tables change between scans")  # jpeglib gives only the last
    return read_coefficients(header + body.data, is_ycbcr=application.is_ycbcr(segments))


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    page = next(pages)
    quality = DEFAULT_QUALITY if target.quality is None else target.quality
    target.report(lossy("JPEG", quality))
    coded = io.BytesIO(_encode(page, quality))
    coding = [s for s in jpeg_segments.read_header(coded) if s.marker != application.JFIF.marker]
    stream.write(START_OF_IMAGE)
    for segment in application.from_page(page, target) + coding:
        stream.write(segment.packed())
    stream.write(coded.read())


def _encode(page: Page, quality: int) -> bytes:
    """Pillow would first copy the image, at four bytes a pixel."""
    samples = ~page.pixels if page.colour == "cmyk" else page.pixels  # Adobe's convention
    given, stored = _SPACES[page.colour]
    coded = imagecodecs.jpeg8_encode(
        np.ascontiguousarray(samples),
        quality,
        colorspace=given,
        outcolorspace=stored,
        subsampling="444",
    )
    return bytes(coded)
