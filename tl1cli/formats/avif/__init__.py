"""AVIF, written without loss unless a quality is asked for."""

from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import POINTER, byref, c_uint32, cast, create_string_buffer
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from tl1cli.formats.avif import libavif
from tl1cli.formats.avif.libavif import check, lib
from tl1cli.formats.common import heif
from tl1cli.formats.common.bundled import created, sized
from tl1cli.formats.common.checks import animated, check_size
from tl1cli.formats.common.page import Page, PageLoader
from tl1cli.formats.common.target import Capacity, Target, lossy
from tl1cli.formats.embedded import exif
from tl1cli.formats.embedded.metadata import Cicp, Metadata

_DEPTHS = {1023: 10, 4095: 12}  # by full scale; AV1 has no more
CAPACITY = Capacity(
    bits=16, metadata=("icc", "exif", "xmp"), cicp=True, full_scales=tuple(_DEPTHS), max_side=32768
)
_SPEED = 8  # of 10; slower ones take several times as long to save a few percent
_SRGB, _UNSPECIFIED = Cicp(1, 13), Cicp(2, 2)
# EXIF's orientation for each quarter turn to the left: alone, then flipped, then mirrored.
_ORIENTATIONS = ((1, 8, 3, 6), (4, 5, 2, 7), (2, 7, 4, 5))


def read(stream: BinaryIO, max_pixels: int) -> list[PageLoader]:
    heif.check_length(data := stream.read())
    with _parsed(data) as decoder:
        if decoder.imageCount > 1:
            raise animated("AVIF")
        check_size(decoder.image[0].width, decoder.image[0].height, max_pixels)

    def load() -> Page:
        with _parsed(data) as decoder:
            check(lib.avifDecoderNextImage(byref(decoder)))
            image = decoder.image[0]
            count = (1 if image.yuvFormat == libavif.YUV400 else 3) + bool(image.alphaPlane)
            samples = np.empty(
                (image.height, image.width, count), "u2" if image.depth > 8 else "u1"
            )
            check(lib.avifImageYUVToRGB(byref(image), byref(_as_rgb(image, samples))))
            full_scale = 2**image.depth - 1 if 8 < image.depth < 16 else None
            metadata = _metadata(image, data)
            return Page.of_samples(
                _cropped(samples, image), full_scale=full_scale, metadata=metadata
            )

    return [load]


@contextmanager
def _parsed(data: bytes) -> Iterator[libavif.Decoder]:
    with created(lib, "avifDecoder") as pointer:
        decoder = cast(pointer, POINTER(libavif.Decoder)).contents
        decoder.strictFlags = 0  # older encoders left out boxes that the standard asks for
        check(lib.avifDecoderSetIOMemory(pointer, *sized(data)))
        check(lib.avifDecoderParse(pointer))
        yield decoder


def _as_rgb(image: libavif.Image, samples: NDArray[Any]) -> libavif.RgbImage:
    """libavif's view of contiguous (H, W, C) samples."""
    rgb = libavif.RgbImage()
    lib.avifRGBImageSetDefaults(byref(rgb), byref(image))
    rgb.format = libavif.RGB_FORMATS[samples.shape[2]]
    rgb.pixels, rgb.rowBytes = samples.ctypes.data, samples[0].nbytes
    return rgb


def _cropped(samples: NDArray[Any], image: libavif.Image) -> NDArray[Any]:
    """To the clean aperture, which is all that a viewer shows."""
    box, diagnostics = (c_uint32 * 4)(), create_string_buffer(256)
    if image.transformFlags & libavif.CROPPED and lib.avifCropRectFromCleanApertureBox(
        box, image.clap, image.width, image.height, diagnostics
    ):
        left, top, width, height = box
        return samples[top : top + height, left : left + width]
    return samples


def _metadata(image: libavif.Image, data: bytes) -> Metadata:
    """Viewers turn an AVIF picture by its boxes, and so these overrule its EXIF block."""
    flags, icc = image.transformFlags, bytes(image.icc)
    turns = _ORIENTATIONS[1 + image.imir if flags & libavif.MIRRORED else 0]
    orientation = turns[image.irot if flags & libavif.ROTATED else 0]
    lost = [heif.GAIN_MAP] if heif.has_gain_map(data) else []
    lost += [heif.DEPTH_MAP] if b"systems:auxiliary:depth" in data else []
    lost += ["the HDR light levels"] if any(image.clli) else []
    coded = heif.colour_space(image.colorPrimaries, image.transferCharacteristics)
    return Metadata(
        icc=icc,
        exif=exif.with_orientation(bytes(image.exif).removeprefix(exif.PREFIX), orientation),
        xmp=bytes(image.xmp),
        cicp=None if icc else coded,
        left_behind=tuple(lost),
    )


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    page = next(pages)
    samples, metadata = np.ascontiguousarray(page.samples()), page.metadata
    depth = _DEPTHS.get(int(page.full_scale or 0), 8 * samples.itemsize)
    if depth == 16:
        target.report("16-bit samples were reduced to 12 bits for AVIF")
        samples, depth = np.rint(samples * np.float32(4095 / 65535)).astype(np.uint16), 12
    if target.quality is not None:
        target.report(lossy("AVIF with --quality", target.quality))
    is_grey, (height, width) = page.colour == "grey", samples.shape[:2]
    layout = libavif.YUV400 if is_grey else libavif.YUV444
    with (
        created(lib, "avifImage", width, height, depth, layout) as pointer,
        created(lib, "avifEncoder") as coder,
    ):
        image = cast(pointer, POINTER(libavif.Image)).contents
        is_exact_rgb = target.quality is None and not is_grey  # YUV would round it
        image.matrixCoefficients = libavif.IDENTITY if is_exact_rgb else libavif.BT601
        coded = metadata.cicp or (_UNSPECIFIED if metadata.icc else _SRGB)
        image.colorPrimaries, image.transferCharacteristics = coded
        check(lib.avifImageRGBToYUV(pointer, byref(_as_rgb(image, samples))))
        check(lib.avifImageSetProfileICC(pointer, *sized(metadata.icc)))
        check(lib.avifImageSetMetadataXMP(pointer, *sized(metadata.xmp)))
        if exif.parse(metadata.exif):  # libavif also turns the picture as the block says
            check(lib.avifImageSetMetadataExif(pointer, *sized(metadata.exif)))
        elif metadata.exif:
            target.report_dropped(["damaged EXIF data"])
        encoder = cast(coder, POINTER(libavif.Encoder)).contents
        encoder.speed, encoder.qualityAlpha = _SPEED, libavif.LOSSLESS
        encoder.quality = target.quality or libavif.LOSSLESS
        output = libavif.Data()
        try:
            check(lib.avifEncoderWrite(coder, pointer, byref(output)))
            stream.write(bytes(output))
        finally:
            lib.avifRWDataFree(byref(output))
