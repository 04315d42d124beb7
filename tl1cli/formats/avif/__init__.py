"""AVIF, written without loss unless a quality is asked for."""

from tl1cli.formats.avif.reader import read
from tl1cli.formats.avif.writer import DEPTHS, write
from tl1cli.formats.common.target import Capacity

__all__ = ["CAPACITY", "read", "write"]

CAPACITY = Capacity(
    bits=16, metadata=("icc", "exif", "xmp"), cicp=True, full_scales=tuple(DEPTHS), max_side=32768
)
