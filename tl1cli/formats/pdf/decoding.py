"""A PDF's image as a page (ISO 32000-1, sections 7.4 and 8.9).

The page holds the samples as they are stored, so that the image's colour space and its Decode
array stay true of the result. Only a palette is applied.
"""

import io
import math
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np
import pikepdf
from numpy.typing import NDArray
from pikepdf import Array, Pdf, Stream

from tl1cli.errors import ImageError
from tl1cli.formats import jpeg, jpeg2000
from tl1cli.formats.common.page import COLOUR_BY_CHANNELS, Page
from tl1cli.formats.embedded.metadata import Metadata

JPEG = "/DCTDecode"
JPEG_2000 = "/JPXDecode"
_FAX = "/CCITTFaxDecode"
_JBIG2 = "/JBIG2Decode"
_CHANNELS = {"/DeviceGray": 1, "/CalGray": 1, "/DeviceRGB": 3, "/CalRGB": 3, "/DeviceCMYK": 4}
_MOST_BYTES_PER_PIXEL = 9  # four channels of 16 bits, and a predictor's byte for the row
_PADDING = 1 << 20  # bytes that a stream may hold beyond those


def size_of(image: Stream) -> tuple[int, int]:
    """(width, height)"""
    return int(image.Width), int(image.Height)


def coding_of(image: Stream) -> str:
    """The name of its last filter; empty if it has none."""
    filters = _listed(image.get("/Filter"))
    return str(filters[-1]) if filters else ""


def palette_base(image: Stream) -> Any:
    """The colour space of its palette's entries; None if it has no palette."""
    space = _listed(image.get("/ColorSpace"))
    return space[1] if space and space[0] == "/Indexed" else None


def decoded(image: Stream) -> Page:
    """Raises ImageError for an image that must stay as it is."""
    if isinstance(image.get("/Mask"), Array):
        raise ImageError("certain of its colours are transparent")
    coding = coding_of(image)
    if coding in (JPEG, JPEG_2000):
        page = _by_its_codec(image, coding)
    elif (base := palette_base(image)) is not None:
        page = _by_its_palette(image, _channels(base))
    else:
        page = _by_its_samples(image)
    if page.pixels.shape[1::-1] != size_of(image):
        raise ImageError("its data have another size than is stated")
    return replace(page, min_is_white=_is_inverted(image, page.channels))


def _by_its_codec(image: Stream, coding: str) -> Page:
    data, parameters = _unwrapped(image)
    read = jpeg.read if coding == JPEG else jpeg2000.read
    [load] = read(io.BytesIO(data), math.prod(size_of(image)))
    page = load()
    space = image.get("/ColorSpace")
    has_other_channels = space is not None and _channels(space) != page.channels
    if has_other_channels or page.colour == "bands":
        raise ImageError("its data have other channels than its colour space")
    if coding == JPEG_2000:
        return page
    if parameters.get("/ColorTransform") == 0 and page.colour == "rgb":
        raise ImageError("it overrules its JPEG's colour transform")
    # A PDF heeds none of a JPEG's metadata, nor Adobe's habit of inverting CMYK.
    pixels = ~page.pixels if page.colour == "cmyk" else page.pixels
    return replace(page, pixels=pixels, metadata=Metadata())


def _by_its_samples(image: Stream) -> Page:
    channels = 1 if image.get("/ImageMask") else _channels(image.get("/ColorSpace"))
    bits = _bits(image)
    samples = _samples(image, channels)
    pixels = samples[..., 0] if channels == 1 else samples
    if bits == channels == 1:
        return Page(pixels * np.uint8(255), bilevel=True)
    return Page(
        pixels, colour=COLOUR_BY_CHANNELS[channels], full_scale=2**bits - 1 if bits < 8 else None
    )


def _by_its_palette(image: Stream, channels: int) -> Page:
    table = _listed(image.ColorSpace)[3]
    entries = table.read_bytes() if isinstance(table, Stream) else bytes(table)
    palette = np.frombuffer(entries, np.uint8, len(entries) // channels * channels)
    pixels = palette.reshape(-1, channels).take(_samples(image, 1)[..., 0], axis=0, mode="clip")
    return Page(pixels[..., 0] if channels == 1 else pixels, colour=COLOUR_BY_CHANNELS[channels])


def _samples(image: Stream, channels: int) -> NDArray[Any]:
    """(H, W, C). Each row starts on a byte."""
    width, height = size_of(image)
    data, parameters = _unwrapped(image)
    if coding_of(image) == _FAX:
        return _fax_samples(data, parameters, width, height)[..., None]
    bits = _bits(image)
    row_bytes = math.ceil(width * channels * bits / 8)
    if len(data) < height * row_bytes:
        raise ImageError("its data end early")
    rows = np.frombuffer(data, np.uint8, height * row_bytes).reshape(height, row_bytes)
    if bits == 16:
        return rows.view(">u2").astype(np.uint16).reshape(height, width, channels)
    shifts = np.arange(8 - bits, -1, -bits, dtype=np.uint8)
    samples = (rows[..., None] >> shifts) & np.uint8(2**bits - 1)
    return samples.reshape(height, -1)[:, : width * channels].reshape(height, width, channels)


def _fax_samples(data: bytes, parameters: Any, width: int, height: int) -> NDArray[np.uint8]:
    is_group_4 = parameters.get("/K", 0) < 0 and not parameters.get("/EncodedByteAlign")
    if not is_group_4 or parameters.get("/Columns", 1728) != width:
        raise ImageError("its kind of fax coding is not supported")
    is_black = imagecodecs.ccittfax4_decode(data, height, width) != 0
    return np.asarray(is_black if parameters.get("/BlackIs1") else ~is_black, np.uint8)


def _unwrapped(image: Stream) -> tuple[bytes, Any]:
    """Its data after every filter but a codec for images, and that codec's parameters."""
    if "/F" in image:
        raise ImageError("its data lie in another file")
    if coding_of(image) == _JBIG2:
        raise ImageError("JBIG2 is not supported")
    filters = _listed(image.get("/Filter"))
    given = _listed(image.get("/DecodeParms"))
    parameters = given + [None] * (len(filters) - len(given))
    of_codec = None
    if coding_of(image) in (JPEG, JPEG_2000, _FAX):
        filters.pop()
        of_codec = parameters.pop()
    most = _MOST_BYTES_PER_PIXEL * math.prod(size_of(image)) + _PADDING
    return _filtered(image.read_raw_bytes(), filters, parameters, most), of_codec or {}


def _filtered(data: bytes, filters: list[Any], parameters: list[Any], most_bytes: int) -> bytes:
    if not filters:
        return data
    limits: Any = dict.fromkeys(
        ("flate_max_memory", "run_length_max_memory"), min(most_bytes, 2**32 - 1)
    )
    previous: Any = pikepdf.settings.set_qpdf_limits(**limits)
    try:
        # A stream can only be decoded within a document, and only by all of its filters.
        with Pdf.new() as scratch:
            stream = scratch.make_stream(data)
            stream.Filter = Array(filters)
            stream.DecodeParms = Array([each and dict(each.items()) for each in parameters])
            result = stream.read_bytes(pikepdf.StreamDecodeLevel.specialized)
            if scratch.get_warnings():
                raise ImageError("its data are damaged")
            return result
    except (pikepdf.PikepdfError, RuntimeError) as error:
        raise ImageError("its data are damaged, far too long, or in an unknown coding") from error
    finally:
        pikepdf.settings.set_qpdf_limits(**previous)


def _channels(space: Any) -> int:
    family, *details = _listed(space) or ["missing"]
    count = int(details[0].N) if family == "/ICCBased" else _CHANNELS.get(str(family))
    if count not in COLOUR_BY_CHANNELS:
        raise ImageError(f"its colour space ({str(family).lstrip('/')}) is not supported")
    return count


def _bits(image: Stream) -> int:
    bits = int(image.get("/BitsPerComponent", 1))
    if bits not in (1, 2, 4, 8, 16):
        raise ImageError(f"it has {bits} bits in a sample")
    return bits


def _is_inverted(image: Stream, channels: int) -> bool:
    ranges = [float(end) for end in image.get("/Decode", [])]
    has_palette = palette_base(image) is not None
    if ranges in ([], [0, 2 ** _bits(image) - 1] if has_palette else [0, 1] * channels):
        return False
    if has_palette or ranges != [1, 0] * channels:
        raise ImageError("its samples are mapped to an unusual range")
    return True


def _listed(value: Any) -> list[Any]:
    """For an entry that may be absent, single or an array."""
    if value is None:
        return []
    return list(value) if isinstance(value, Array) else [value]
