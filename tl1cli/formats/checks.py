"""The checks that every reader makes."""

import io
from typing import BinaryIO

from tl1cli.errors import ImageError


def truncated() -> ImageError:
    return ImageError("the file is truncated: it ends before its image does")


def damaged(cause: str) -> ImageError:
    return ImageError(f"the file is damaged: {cause}")


def animated(title: str) -> ImageError:
    return ImageError(f"animated {title} is not supported; save the frames as separate images")


def check_size(width: int, height: int, max_pixels: int) -> None:
    if width < 1 or height < 1:
        raise ImageError(f"the image has no pixels: its size is {width}x{height}")
    if width * height > max_pixels:
        raise ImageError(
            f"{width}x{height} pixels is over the limit of {max_pixels:,}; "
            "raise --max-pixels if the file is genuine"
        )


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
