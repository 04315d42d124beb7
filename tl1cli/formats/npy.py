"""NumPy arrays. Only the header is parsed, so nothing in a file is ever unpickled.

An array does not say what its axes mean. A last axis of 1 to 4 after two others holds channels:
grey, two bands, RGB or RGBA. The two axes before it are the image, and any others count pages.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.checks import check_size, size_of, truncated
from tl1cli.formats.metadata import Metadata
from tl1cli.formats.page import Page, PageLoader
from tl1cli.formats.samples import read_array
from tl1cli.formats.target import Capacity, Target

CAPACITY = Capacity(bits=None, colours=("grey", "rgb", "cmyk", "bands"), pages=True)
_MAX_CHANNELS = 4


def read(stream: BinaryIO, max_pixels: int) -> list[PageLoader]:
    shape, is_fortran, dtype = _read_header(stream)
    if dtype.kind not in "buif" or dtype.itemsize > 8:
        raise ImageError(f"an array of type {dtype} is not an image")
    if len(shape) < 2 or min(shape) < 1:
        raise ImageError(f"an array of shape {shape} is not an image")
    page_shape = _page_shape(shape)
    check_size(page_shape[1], page_shape[0], max_pixels)
    start, page_bytes = stream.tell(), math.prod(page_shape) * dtype.itemsize
    count = math.prod(shape) // math.prod(page_shape)
    if start + count * page_bytes > size_of(stream):
        raise truncated()

    @cache
    def whole() -> NDArray[Any]:
        """In Fortran order every page is spread over the whole file."""
        return read_array(stream, start, shape[::-1], dtype).T.reshape(count, *page_shape)

    def load(index: int) -> Page:
        if is_fortran:
            samples = np.ascontiguousarray(whole()[index])
        else:
            samples = read_array(stream, start + index * page_bytes, page_shape, dtype)
        samples = samples * np.uint8(255) if dtype.kind == "b" else samples
        page = Page(samples, colour="bands") if page_shape[2:] == (2,) else Page.of_samples(samples)
        return replace(page, metadata=Metadata(native=shape))

    return [partial(load, index) for index in range(count)]


def _read_header(stream: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    major, _ = npy_format.read_magic(stream)
    reader = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):  # about headers that Python 2 wrote
        return reader(stream)


def _page_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return shape[-3:] if len(shape) > 2 and shape[-1] <= _MAX_CHANNELS else shape[-2:]


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    layout = None
    for page in pages:
        this = (len(page.pixels), *page.samples(slice(1)).shape[1:]), page.pixels.dtype
        if layout is None:
            layout = this
            shape = page.metadata.native or _shape_for(page, this[0], target)
            header = {"descr": page.pixels.dtype.str, "fortran_order": False, "shape": shape}
            npy_format.write_array_header_1_0(stream, header)
        elif this != layout:
            raise ImageError(
                ".npy cannot hold pages of different sizes or types; use --format tiff"
            )
        stream.writelines(page.samples(rows).tobytes() for rows in page.strips())


def _shape_for(page: Page, samples: tuple[int, ...], target: Target) -> tuple[int, ...]:
    is_plain_grey = samples[2] == 1 and (target.page_count == 1 or samples[1] > _MAX_CHANNELS)
    is_rgb_or_two_bands = page.colour == "rgb" or (page.channels == 2 and page.alpha is None)
    if samples[2] > 1 and not is_rgb_or_two_bands:
        target.report(".npy does not say what its channels are, and would be read back otherwise")
    shape = samples[:2] if is_plain_grey else samples
    return (target.page_count, *shape) if target.page_count > 1 else shape
