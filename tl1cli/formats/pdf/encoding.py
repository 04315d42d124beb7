"""Puts a page's pixels in place of a PDF image's data."""

import io
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from pikepdf import Dictionary, Name, Stream

from tl1cli.errors import ImageError
from tl1cli.formats import jpeg, jpeg2000
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.samples import pack_bits
from tl1cli.formats.common.target import Target
from tl1cli.formats.pdf.decoding import JPEG, JPEG_2000, coding_of, palette_base

_UP = 2  # PNG's filter that subtracts the row above


def replace_data(image: Stream, page: Page, target: Target) -> None:
    """In the image's own coding, as far as that is lossy, and otherwise with Flate."""
    coding = coding_of(image)
    if page.enlargement > 1 and "/Matte" in image.get("/SMask", {}):
        raise ImageError("an image is premultiplied by its mask, and cannot be enlarged without it")
    if (base := palette_base(image)) is not None:
        image.ColorSpace = base
        _remove(image, "/Decode")
    _remove(image, "/DL")  # the length of the old data, decoded
    image.Height, image.Width = page.pixels.shape[:2]
    is_8_bit = page.pixels.dtype == np.uint8 and not (page.full_scale or page.bilevel)
    wants_jpeg = target.quality is not None or (coding == JPEG and not target.is_lossless)
    if image.get("/ImageMask"):  # it can only say where paint goes
        _write_flate(image, page.pixels // 128, bits=1)
    elif coding == JPEG_2000:
        jpeg2000.write(coded := io.BytesIO(), iter([page]), target)
        image.write(coded.getvalue(), filter=Name(JPEG_2000))
    elif wants_jpeg and is_8_bit:
        pixels = ~page.pixels if page.colour == "cmyk" else page.pixels  # the writer inverts it
        jpeg.write(coded := io.BytesIO(), iter([replace(page, pixels=pixels)]), target)
        image.write(coded.getvalue(), filter=Name(JPEG))
        image.BitsPerComponent = 8
    elif page.bilevel:
        _write_flate(image, page.pixels // 255, bits=1)
    else:
        _write_flate(image, page.pixels, bits=int(page.scale.span).bit_length())


def _remove(image: Stream, key: str) -> None:
    if key in image:
        del image[key]


def _write_flate(image: Stream, samples: NDArray[Any], bits: int) -> None:
    height, width, channels = np.atleast_3d(samples).shape
    rows = samples.reshape(height, -1)
    rows = pack_bits(rows, bits) if bits < 8 else rows.astype(f">u{bits // 8}").view(np.uint8)
    filtered = np.empty((height, 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = _UP
    filtered[:, 1:] = rows
    filtered[1:, 1:] -= rows[:-1]
    predictor = Dictionary(
        Predictor=10 + _UP, Colors=channels, BitsPerComponent=bits, Columns=width
    )
    data = bytes(imagecodecs.deflate_encode(filtered.tobytes()))
    image.write(data, filter=Name.FlateDecode, decode_parms=predictor)
    image.BitsPerComponent = bits
