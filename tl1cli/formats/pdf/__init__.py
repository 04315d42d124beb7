"""PDF, through pikepdf. Each raster image is a page here, and all else is copied as it is."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pikepdf
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.common.checks import check_size
from tl1cli.formats.common.contents import Contents
from tl1cli.formats.common.kinds import NoPages
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.series import UNKNOWN, Series
from tl1cli.formats.common.target import Capacity, Target
from tl1cli.formats.embedded.metadata import PORTABLE, Resolution
from tl1cli.formats.pdf import decoding, document, encoding

CAPACITY = Capacity(
    bits=16,
    metadata=tuple(PORTABLE),  # of an image in JPEG 2000, whose own writer sees to it
    colours=("grey", "rgb", "cmyk"),
    pages=True,
    full_scales=range(1, 1 << 16),
)
_THINNEST = 8  # pixels; a thinner image is a rule or a spacer, and shows no noise
_LEAST_DPI = 1  # beyond these two, a resolution means nothing and may not fit a file's fields
_MOST_DPI = 65535
_ALL_ELSE = "the PDF's text, drawings and layout"


class _PdfSource(NamedTuple):
    """Where a page came from in a PDF, so that the writer can put it back."""

    data: bytes
    """The whole file."""
    place: int
    """Among `document.images_of`."""
    pixels: NDArray[Any]
    """As they were read."""
    native: Any
    """That of the image's own codec."""
    resolution: Resolution | None
    """As the image's own codec states it, which need not agree with its size on the page."""


def read(stream: BinaryIO, max_pixels: int) -> Contents:
    data = stream.read()
    pdf = document.opened(data)
    images = document.images_of(pdf)
    for image in images:
        _check_limits(image, max_pixels)

    numbers = {image.page for image in images}
    sizes = {number: document.drawn_sizes(pdf.pages[number - 1]) for number in numbers}

    def load(index: int) -> Page:
        image = images[index]
        page = decoding.decoded(image.stream)
        source = _PdfSource(
            data, index, page.pixels, page.metadata.native, page.metadata.resolution
        )
        size = sizes[image.page].get(image.stream.objgen)
        resolution = _resolution_on_page(page, size) or source.resolution
        metadata = replace(
            page.metadata, resolution=resolution, native=source, native_only=(_ALL_ELSE,)
        )
        return replace(page, metadata=metadata, is_inset=not (size and size.is_large))

    # Only decoding shows which images can be pages. To keep them all would take too much memory.
    loaders = []
    warnings = []
    for index, image in enumerate(images):
        try:
            if min(load(index).pixels.shape[:2]) >= _THINNEST:
                loaders.append(partial(load, index))
        except MemoryError:
            raise
        except Exception as error:  # on damaged data the codecs raise every type
            warnings.append(f"an image is passed over, since {_cause(error)} (page {image.page})")
    if not loaders:
        raise NoPages("; ".join(["the PDF has no raster image to work on", *warnings[:1]]))
    series = [Series([index], UNKNOWN, (1,)) for index in range(len(loaders))]
    return Contents(loaders, series, warnings, close=pdf.close)


def _resolution_on_page(page: Page, size: document.DrawnSize | None) -> Resolution | None:
    if not (size and size.width and size.height):
        return None
    rows, columns = page.pixels.shape[:2]
    across = round(columns / size.width, 1)  # a PDF's lengths are rounded too
    down = round(rows / size.height, 1)
    is_sound = all(_LEAST_DPI <= dpi <= _MOST_DPI for dpi in (across, down))
    return Resolution(across, down, "inch") if is_sound else None


def _check_limits(image: document.Placed, max_pixels: int) -> None:
    with suppress(AttributeError, KeyError, TypeError):  # without a size, it will not decode
        width, height = decoding.size_of(image.stream)
        try:
            check_size(max(width, 1), max(height, 1), max_pixels)
        except ImageError as error:
            raise ImageError(f"an image on page {image.page}: {error}") from None


def _cause(error: Exception) -> str:
    if isinstance(error, ImageError):
        return str(error).replace("the file is", "it is").partition("; ")[0]
    return "it cannot be decoded"


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    pdf = None
    for page in pages:
        source = page.metadata.native
        if not isinstance(source, _PdfSource):
            raise ImageError("only a PDF can be written as a PDF; name another format")
        if pdf is None:  # anew, since the source's images are still being read
            pdf = document.opened(source.data)
            images = document.images_of(pdf)
        if not np.array_equal(page.pixels, source.pixels):
            resolution = source.resolution and source.resolution.enlarged(page.enlargement)
            metadata = replace(page.metadata, native=source.native, resolution=resolution)
            own = replace(page, metadata=metadata)
            encoding.replace_data(images[source.place].stream, own, target)
    assert pdf is not None
    with pdf:
        pdf.save(
            stream,
            compress_streams=False,  # so every other stream keeps its very bytes
            stream_decode_level=pikepdf.StreamDecodeLevel.none,
            fix_metadata_version=False,
            linearize=pdf.is_linearized,
            deterministic_id=True,
        )
