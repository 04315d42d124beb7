"""Codes pixels by imagecodecs' public functions, which can write no colour space but sRGB."""

from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.common import boxes
from tl1cli.formats.common.bundled import NOT_ON_THIS_PLATFORM
from tl1cli.formats.common.checks import damaged
from tl1cli.formats.common.kinds import NoReader
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.target import Target
from tl1cli.formats.embedded import exif
from tl1cli.formats.embedded.metadata import Metadata
from tl1cli.formats.jxl.container import boxes_for
from tl1cli.formats.jxl.header import JxlHeader

# It came together with the options for colour spaces, in a release that needs Python 3.12.
_info: Any = getattr(imagecodecs, "jpegxl_info", None)
_NEWER = "the newest imagecodecs (on Python 3.12 or later)"


def decode(data: bytes, header: JxlHeader) -> tuple[NDArray[Any], Metadata]:
    options: dict[str, Any] = {"keeporientation": True}
    if header.is_xyb and header.has_profile:  # it would come as linear light, and look dark
        if not _info:
            raise NoReader(f"on this platform, lossy JPEG XL with an ICC profile needs {_NEWER}")
        options["transfer"] = "srgb"
    try:
        samples = imagecodecs.jpegxl_decode(data, **options)
    except RuntimeError as error:
        raise damaged("libjxl cannot decode it, and it may be truncated") from error
    if header.is_grey and header.has_other_channels:  # as planes
        kept = [0] if header.alpha_index is None else [0, 1 + header.alpha_index]
        samples = np.moveaxis(samples[kept], 0, -1)
    samples = samples.reshape(header.height, header.width, header.samples)
    if header.is_srgb:
        return samples, Metadata()
    if _info:
        return samples, Metadata(icc=_info(data, **options)["iccprofile"] or b"")
    return samples, Metadata(left_behind=(f"its colour space, which {_NEWER} can read",))


def encode(page: Page, quality: int | None, effort: int, target: Target) -> bytes:
    block = exif.with_orientation(page.metadata.exif, 1)
    page = page.plain().upright()  # the header can state no orientation or premultiplied alpha
    metadata = boxes_for(replace(page.metadata, exif=block))
    options: dict[str, Any] = {"level": quality, "lossless": quality is None, "effort": effort}
    if page.metadata.icc:
        target.report_dropped([f"the ICC profile ({NOT_ON_THIS_PLATFORM})"])
    if _info:
        options["transfer"] = "srgb"
    elif page.pixels.dtype != np.uint8:
        target.report(f"it is marked as linear light, and may look pale; {_NEWER} marks it as sRGB")
    if page.full_scale and page.pixels.dtype.kind == "u":
        options["bitspersample"] = int(page.full_scale).bit_length()
    samples = np.ascontiguousarray(page.samples())
    options |= {"planar": False, "usecontainer": bool(metadata)}
    try:
        coded = imagecodecs.jpegxl_encode(samples, **options)
    except imagecodecs.JpegxlError as error:  # as version 0.13 does on some floats of either sign
        raise ImageError("libjxl cannot code these samples; use --format tiff") from error
    return bytes(coded) + boxes.packed(metadata)
