"""JPEG XL, written without loss unless a quality is asked for."""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import BinaryIO

import imagecodecs
import numpy as np

from tl1cli.formats.common.bundled import exports
from tl1cli.formats.common.checks import check_size
from tl1cli.formats.common.page import Page, PageLoader
from tl1cli.formats.common.target import Capacity, Target, lossy
from tl1cli.formats.embedded import exif
from tl1cli.formats.jxl.container import Container
from tl1cli.formats.jxl.header import header_of

CAPACITY = Capacity(
    bits=16,
    floats=True,
    metadata=("icc", "exif", "xmp"),
    full_scales=tuple(2**bits - 1 for bits in range(1, 16)),
    max_side=2**30,
)
_EFFORT = 3  # of 10; the default takes several times as long to save a few percent
_EFFORT_FOR_FLOATS = 4  # below it, libjxl 0.13 fails on zeros and on negative values


def read(stream: BinaryIO, max_pixels: int) -> list[PageLoader]:
    container = Container(data := stream.read())
    header = header_of(container.codestream())
    check_size(header.width, header.height, max_pixels, 1 + header.extra_channels)
    lost = ["its extra channels, such as depth"] if header.has_other_channels else []

    def load() -> Page:
        samples, metadata = _coder().decode(data, header)
        metadata = replace(
            metadata,
            # The header's orientation overrules that of the block.
            exif=exif.with_orientation(container.exif(), header.orientation),
            xmp=container.xmp(),
            left_behind=(*metadata.left_behind, *lost, *container.others()),
        )
        fills_its_type = samples.dtype.kind == "f" or header.bits in (8, 16)
        return Page.of_samples(
            samples,
            full_scale=None if fills_its_type else 2**header.bits - 1,
            premultiplied=header.is_premultiplied,
            metadata=metadata,
        )

    return [load]


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    page, quality = next(pages), target.quality
    is_float = page.pixels.dtype.kind == "f"
    # Lossy coding takes floats for the light of a display, and ruins all that lie far beyond it.
    if quality is not None and is_float and not (page.pixels.min() >= 0 and page.pixels.max() <= 1):
        target.report("--quality was not used: lossy JPEG XL would not keep floats outside 0-1")
        quality = None
    if quality is not None:
        target.report(lossy("JPEG XL with --quality", quality))
    coded = _coder().encode(page, quality, _EFFORT_FOR_FLOATS if is_float else _EFFORT, target)
    if quality is None and is_float:
        _report_rounding(coded, page, target)
    stream.write(coded)


def _coder() -> ModuleType:
    """Both have `decode` and `encode`. Only `direct` can write a colour space."""
    is_reachable = exports("jpegxl", "JxlEncoderDistanceFromQuality")
    return import_module(f"{__name__}.{'direct' if is_reachable else 'public'}")


def _report_rounding(coded: bytes, page: Page, target: Target) -> None:
    """Lossless floats are not always exact: libjxl 0.11 changes the smallest of 16 bits."""
    given = page.upright().samples()
    kept = imagecodecs.jpegxl_decode(coded).reshape(given.shape)
    changed = (kept != given) & ~(np.isnan(kept) & np.isnan(given))
    if changed.any():
        error = np.abs(kept[changed].astype(float) - given[changed]).max()
        target.report(f"libjxl changed {changed.sum():,} of the samples, by up to {error:.2g}")
