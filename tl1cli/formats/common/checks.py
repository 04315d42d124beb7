"""The checks that every reader makes."""

import io
import re
from typing import BinaryIO

from tl1cli.errors import ImageError

MAX_BANDS = 20_000  # forty years of daily maps; the finest spectrometers have under 10,000
MAX_PAGES = 1_000_000
_SAMPLES_PER_PIXEL = 4  # that the limit on pixels allows for
NO_END_MARK = "the file has no end mark: its pixels are whole, but what followed them may be lost"
TRAILER = "data after the end of the image"


def truncated() -> ImageError:
    return ImageError("the file is truncated: it ends before its image does")


def damaged(cause: str) -> ImageError:
    return ImageError(f"the file is damaged: {cause}")


def animated(title: str) -> ImageError:
    return ImageError(f"animated {title} is not supported; save the frames as separate images")


def check_size(width: int, height: int, max_pixels: int, bands: int = 1) -> None:
    if width < 1 or height < 1:
        raise ImageError(f"the image has no pixels: its size is {width}x{height}")
    if width * height > max_pixels:
        raise ImageError(
            f"{width}x{height} pixels is over the limit of {max_pixels:,}; "
            "raise --max-pixels if the file is genuine"
        )
    if bands > MAX_BANDS:
        raise ImageError(f"{bands:,} bands is over the limit of {MAX_BANDS:,}")
    if width * height * bands > _SAMPLES_PER_PIXEL * max_pixels:
        raise ImageError(
            f"{width}x{height} pixels in {bands:,} bands is over the limit of "
            f"{_SAMPLES_PER_PIXEL * max_pixels:,} samples; "
            "raise --max-pixels if the file is genuine"
        )


def check_page_count(count: int) -> None:
    if count > MAX_PAGES:
        raise ImageError(
            f"its pages are over the limit of {MAX_PAGES:,}; split it into several files"
        )


def is_padding(trailer: bytes | memoryview) -> bool:
    return re.search(rb"[^\0\xff\x1a\s]", trailer) is None


def trailer_after(stream: BinaryIO, end: int) -> tuple[str, ...]:
    """The name for what follows an image that ends at `end`, if anything does."""
    stream.seek(end)
    return () if is_padding(stream.read(1 << 16)) else (TRAILER,)


def size_of(stream: BinaryIO) -> int:
    position = stream.tell()
    size = stream.seek(0, io.SEEK_END)
    stream.seek(position)
    return size


def read_exactly(stream: BinaryIO, count: int) -> bytes:
    # `read` allocates first, so a large count from a damaged header is checked beforehand.
    if count > 1 << 20 and stream.tell() + count > size_of(stream):
        raise truncated()
    data = stream.read(count)
    if len(data) < count:
        raise truncated()
    return data


def lift_pillows_limit() -> None:
    """Turns off Pillow's own limit on the size, which must not overrule --max-pixels."""
    from PIL import Image  # not every format needs Pillow

    Image.MAX_IMAGE_PIXELS = None
