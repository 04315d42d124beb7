"""Writes an AVIF file: by libavif itself where that can be reached, or else without metadata."""

from collections.abc import Iterator
from ctypes import POINTER, byref, cast
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.avif import libavif
from tl1cli.formats.common.bundled import NOT_ON_THIS_PLATFORM, created, sized
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.target import Target, lossy
from tl1cli.formats.embedded import exif
from tl1cli.formats.embedded.metadata import PORTABLE, Cicp, Metadata

DEPTHS = {1023: 10, 4095: 12}  # by full scale; AV1 has no more
_SPEED = 8  # of 10; slower ones take several times as long to save a few percent
_SRGB, _UNSPECIFIED = Cicp(1, 13), Cicp(2, 2)


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    page = next(pages)
    if not (lib := libavif.loaded()):
        lost = [PORTABLE[name] for name in ("icc", "exif", "xmp") if getattr(page.metadata, name)]
        target.report_dropped([f"{', '.join(lost)} ({NOT_ON_THIS_PLATFORM})"] if lost else [])
        page = page.upright()
    samples = np.ascontiguousarray(page.samples())
    depth = DEPTHS.get(int(page.full_scale or 0), 8 * samples.itemsize)
    if depth == 16:
        target.report("16-bit samples were reduced to 12 bits for AVIF")
        samples, depth = np.rint(samples * np.float32(4095 / 65535)).astype(np.uint16), 12
    if target.quality is not None:
        target.report(lossy("AVIF with --quality", target.quality))
    if lib:
        stream.write(_by_libavif(lib, samples, depth, page.metadata, target))
    else:
        stream.write(_by_imagecodecs(samples, depth, page.metadata.cicp or _SRGB, target.quality))


def _by_imagecodecs(samples: NDArray[Any], depth: int, space: Cicp, quality: int | None) -> bytes:
    coded = imagecodecs.avif_encode(
        samples,
        level=quality,
        speed=_SPEED,
        bitspersample=depth,
        primaries=space.primaries,
        transfer=space.transfer,
    )
    return bytes(coded)


def _by_libavif(
    lib: Any, samples: NDArray[Any], depth: int, metadata: Metadata, target: Target
) -> bytes:
    def check(result: int) -> None:
        if result:
            raise ImageError(f"libavif cannot code it: {lib.avifResultToString(result).decode()}")

    height, width, count = samples.shape
    is_grey = count < 3
    layout = libavif.YUV400 if is_grey else libavif.YUV444
    with (
        created(lib, "avifImage", width, height, depth, layout) as pointer,
        created(lib, "avifEncoder") as coder,
    ):
        image = cast(pointer, POINTER(libavif.AvifImage)).contents
        is_exact_rgb = target.quality is None and not is_grey  # YUV would round it
        image.matrixCoefficients = libavif.IDENTITY if is_exact_rgb else libavif.BT601
        coded = metadata.cicp or (_UNSPECIFIED if metadata.icc else _SRGB)
        image.colorPrimaries, image.transferCharacteristics = coded
        rgb = libavif.RgbImage()
        lib.avifRGBImageSetDefaults(byref(rgb), pointer)
        rgb.format = libavif.RGB_FORMATS[count]
        rgb.pixels, rgb.rowBytes = samples.ctypes.data, samples[0].nbytes
        check(lib.avifImageRGBToYUV(pointer, byref(rgb)))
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
            return bytes(output)
        finally:
            lib.avifRWDataFree(byref(output))
