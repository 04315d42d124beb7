"""Codes pixels by libjxl's own functions, which keep the colour space and the orientation."""

from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import addressof, byref, c_float, c_int64, c_size_t, c_void_p, create_string_buffer
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.common.bundled import created, sized
from tl1cli.formats.common.checks import damaged, truncated
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.target import Target
from tl1cli.formats.embedded import exif
from tl1cli.formats.embedded.metadata import Metadata
from tl1cli.formats.jxl import libjxl
from tl1cli.formats.jxl.container import boxes_for
from tl1cli.formats.jxl.header import JxlHeader
from tl1cli.formats.jxl.libjxl import BasicInfo, ColorEncoding, PixelFormat, buffer_of, check, lib

_ICC_COLOURS = slice(16, 20)  # in a profile's header
_PIECE_BYTES = 1 << 20


class JxlSource(NamedTuple):
    """What a JPEG XL output keeps of a JPEG XL input, in libjxl's own structures."""

    info: BasicInfo
    encoding: ColorEncoding | None  # if the colour space is named, and not given as a profile


def decode(data: bytes, header: JxlHeader) -> tuple[NDArray[Any], Metadata]:
    # Lossy pixels come as linear sRGB if their own space has no name. Only floats hold those whole.
    needs_conversion = header.is_xyb and header.has_profile
    dtype = "f4" if needs_conversion else header.dtype
    samples, info = np.empty((header.height, header.width, header.samples), dtype), BasicInfo()
    with _decoder(data) as decoder:
        _expect(decoder, libjxl.COLOR_ENCODING)
        check(lib.JxlDecoderGetBasicInfo(decoder, byref(info)), "header")
        encoding = _named_space(decoder)
        icc = b"" if header.is_srgb else _profile(decoder, libjxl.DATA_PROFILE)
        own_icc = _profile(decoder, libjxl.ORIGINAL_PROFILE) if needs_conversion else icc
        _expect(decoder, libjxl.NEED_IMAGE_BUFFER)
        layout = byref(PixelFormat.of(samples))
        check(lib.JxlDecoderSetImageOutBuffer(decoder, layout, *buffer_of(samples)), "pixels")
        if samples.dtype.kind == "u":
            check(lib.JxlDecoderSetImageOutBitDepth(decoder, libjxl.AS_IN_CODESTREAM), "depth")
        _expect(decoder, libjxl.FULL_IMAGE)
    if needs_conversion:
        samples = _converted(samples, icc, own_icc, header)
    return samples, Metadata(icc=own_icc, native=JxlSource(info, encoding))


def _converted(
    samples: NDArray[Any], icc: bytes, own_icc: bytes, header: JxlHeader
) -> NDArray[Any]:
    """From the space `icc` to the file's own, in its own type. libjxl 0.13 fails at that."""
    space, colours = ("gray", np.s_[..., 0]) if header.is_grey else ("rgb", np.s_[..., :3])
    samples[colours] = imagecodecs.cms_transform(
        np.ascontiguousarray(samples[colours]),
        icc,
        own_icc,
        colorspace=space,
        intent=imagecodecs.CMS.INTENT.RELATIVE_COLORIMETRIC,
    )
    if np.dtype(header.dtype).kind == "u":
        samples = np.rint(samples.clip(0, 1) * (2**header.bits - 1))
    return samples.astype(header.dtype)


@contextmanager
def _decoder(data: bytes) -> Iterator[c_void_p]:
    with created(lib, "JxlDecoder", None) as decoder:
        lib.JxlDecoderSubscribeEvents(decoder, libjxl.COLOR_ENCODING | libjxl.FULL_IMAGE)
        lib.JxlDecoderSetKeepOrientation(decoder, True)
        lib.JxlDecoderSetInput(decoder, *sized(data))
        yield decoder


def _expect(decoder: c_void_p, event: int) -> None:
    if (status := lib.JxlDecoderProcessInput(decoder)) != event:
        raise truncated() if status == libjxl.NEED_INPUT else damaged("libjxl cannot decode it")


def _named_space(decoder: c_void_p) -> ColorEncoding | None:
    encoding, which = ColorEncoding(), libjxl.ORIGINAL_PROFILE
    status = lib.JxlDecoderGetColorAsEncodedProfile(decoder, which, byref(encoding))
    return encoding if status == libjxl.SUCCESS else None


def _profile(decoder: c_void_p, which: int) -> bytes:
    size = c_size_t()
    check(lib.JxlDecoderGetICCProfileSize(decoder, which, byref(size)), "profile")
    icc = create_string_buffer(size.value)
    check(lib.JxlDecoderGetColorAsICCProfile(decoder, which, icc, size), "profile")
    return icc.raw


def encode(page: Page, quality: int | None, effort: int, target: Target) -> bytes:
    settings = {libjxl.EFFORT: effort}
    try:
        return _encoded(page, quality, settings, target)
    except ImageError:
        if page.pixels.dtype != np.float32:
            raise
    # libjxl 0.13 fails where the difference of two floats' bits overflows, so none is taken.
    no_differences = {libjxl.COLOUR_TRANSFORM: 0, libjxl.PREDICTOR: 0}
    return _encoded(page, quality, settings | no_differences, target)


def _encoded(page: Page, quality: int | None, settings: dict[int, int], target: Target) -> bytes:
    samples, boxes = np.ascontiguousarray(page.samples()), boxes_for(page.metadata)
    with created(lib, "JxlEncoder", None) as encoder:
        if boxes:
            lib.JxlEncoderUseBoxes(encoder)
        info = _basic_info(page, is_lossless=quality is None)
        check(lib.JxlEncoderSetBasicInfo(encoder, byref(info)), "header")
        _set_colour_space(encoder, page, target)
        for name, content in boxes:
            check(lib.JxlEncoderAddBox(encoder, name, *sized(content), False), "metadata")
        frame = c_void_p(lib.JxlEncoderFrameSettingsCreate(encoder, None))
        for setting, value in settings.items():
            lib.JxlEncoderFrameSettingsSetOption(frame, setting, c_int64(value))
        if quality is None:
            check(lib.JxlEncoderSetFrameLossless(frame, True), "quality")
        else:
            distance = lib.JxlEncoderDistanceFromQuality(c_float(min(quality, 99)))
            check(lib.JxlEncoderSetFrameDistance(frame, c_float(distance)), "quality")
            if page.alpha is not None:
                lib.JxlEncoderSetExtraChannelDistance(frame, c_size_t(0), c_float(0))
        if samples.dtype.kind == "u":
            check(lib.JxlEncoderSetFrameBitDepth(frame, libjxl.AS_IN_CODESTREAM), "depth")
        layout = byref(PixelFormat.of(samples))
        check(lib.JxlEncoderAddImageFrame(frame, layout, *buffer_of(samples)), "pixels")
        lib.JxlEncoderCloseInput(encoder)
        return b"".join(_output(encoder))


def _output(encoder: c_void_p) -> Iterator[bytes]:
    piece, status = create_string_buffer(_PIECE_BYTES), libjxl.NEED_OUTPUT
    while status == libjxl.NEED_OUTPUT:
        position, left = c_void_p(addressof(piece)), c_size_t(_PIECE_BYTES)
        status = lib.JxlEncoderProcessOutput(encoder, byref(position), byref(left))
        yield piece.raw[: _PIECE_BYTES - left.value]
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
