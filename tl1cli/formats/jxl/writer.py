"""Writes a JPEG XL file."""

from collections.abc import Iterator
from ctypes import addressof, byref, c_float, c_int64, c_size_t, c_void_p, create_string_buffer
from typing import BinaryIO

import numpy as np

from tl1cli.formats.common.bundled import created, sized
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.target import Target, lossy
from tl1cli.formats.embedded import exif
from tl1cli.formats.jxl import libjxl
from tl1cli.formats.jxl.libjxl import BasicInfo, ColorEncoding, PixelFormat, buffer_of, check, lib
from tl1cli.formats.jxl.reader import EXIF, XMP

_EFFORT = 3  # of 10; the default takes several times as long to save a few percent
_ICC_COLOURS = slice(16, 20)  # in a profile's header
_PIECE_BYTES = 1 << 20


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    page = next(pages)
    samples, metadata = np.ascontiguousarray(page.samples()), page.metadata
    boxes = {EXIF: metadata.exif and bytes(4) + metadata.exif, XMP: metadata.xmp}
    with created(lib, "JxlEncoder", None) as encoder:
        if any(boxes.values()):
            lib.JxlEncoderUseBoxes(encoder)
        info = _basic_info(page, is_lossless=target.quality is None)
        check(lib.JxlEncoderSetBasicInfo(encoder, byref(info)), "header")
        _set_colour_space(encoder, page, target)
        for name, content in boxes.items():
            if content:
                check(lib.JxlEncoderAddBox(encoder, name, *sized(content), False), "metadata")
        frame = c_void_p(lib.JxlEncoderFrameSettingsCreate(encoder, None))
        lib.JxlEncoderFrameSettingsSetOption(frame, libjxl.EFFORT, c_int64(_EFFORT))
        if target.quality is None:
            check(lib.JxlEncoderSetFrameLossless(frame, True), "quality")
        else:
            target.report(lossy("JPEG XL with --quality", target.quality))
            distance = lib.JxlEncoderDistanceFromQuality(c_float(min(target.quality, 99)))
            check(lib.JxlEncoderSetFrameDistance(frame, c_float(distance)), "quality")
            if page.alpha is not None:
                lib.JxlEncoderSetExtraChannelDistance(frame, c_size_t(0), c_float(0))
        if samples.dtype.kind == "u":
            check(lib.JxlEncoderSetFrameBitDepth(frame, libjxl.AS_IN_CODESTREAM), "depth")
        layout = byref(PixelFormat.of(samples))
        check(lib.JxlEncoderAddImageFrame(frame, layout, *buffer_of(samples)), "pixels")
        lib.JxlEncoderCloseInput(encoder)
        piece, status = create_string_buffer(_PIECE_BYTES), libjxl.NEED_OUTPUT
        while status == libjxl.NEED_OUTPUT:
            position, left = c_void_p(addressof(piece)), c_size_t(_PIECE_BYTES)
            status = lib.JxlEncoderProcessOutput(encoder, byref(position), byref(left))
            stream.write(piece.raw[: _PIECE_BYTES - left.value])
        check(status, "pixels")


def _basic_info(page: Page, *, is_lossless: bool) -> BasicInfo:
    info, dtype = BasicInfo(), page.pixels.dtype
    lib.JxlEncoderInitBasicInfo(byref(info))
    info.ysize, info.xsize = page.pixels.shape[:2]
    info.num_color_channels, info.bits_per_sample = page.channels, 8 * dtype.itemsize
    if dtype.kind == "f":
        info.exponent_bits_per_sample = np.finfo(dtype).nexp
    elif page.full_scale:
        info.bits_per_sample = int(page.full_scale).bit_length()
    if page.alpha is not None:
        info.num_extra_channels, info.alpha_premultiplied = 1, page.premultiplied
        info.alpha_bits = info.bits_per_sample
        info.alpha_exponent_bits = info.exponent_bits_per_sample
    # From libjxl's own colour space, many readers cannot return to a profile's.
    info.uses_original_profile = is_lossless or bool(page.metadata.icc)
    info.orientation = exif.orientation_of(page.metadata.exif)
    if source := page.metadata.native:  # how bright an HDR picture is
        for name in "intensity_target", "min_nits", "relative_to_max_display", "linear_below":
            setattr(info, name, getattr(source.info, name))
    return info


def _set_colour_space(encoder: c_void_p, page: Page, target: Target) -> None:
    source, icc = page.metadata.native, page.metadata.icc
    encoding = source and source.encoding
    if encoding is None:
        suits = icc[_ICC_COLOURS] == (b"GRAY" if page.colour == "grey" else b"RGB ")
        if suits and lib.JxlEncoderSetICCProfile(encoder, *sized(icc)) == libjxl.SUCCESS:
            return
        target.report_dropped(["an ICC profile that does not suit the pixels"] if icc else [])
        encoding = ColorEncoding()
        lib.JxlColorEncodingSetToSRGB(byref(encoding), page.colour == "grey")
    check(lib.JxlEncoderSetColorEncoding(encoder, byref(encoding)), "colour space")
