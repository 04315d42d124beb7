"""The samples of one TIFF directory. tifffile pads missing data, so that is looked for first."""

import math
from typing import Any, BinaryIO

import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import TiffImagePlugin

from tl1cli.errors import ImageError
from tl1cli.formats.common.checks import (
    damaged,
    lift_pillows_limit,
    read_exactly,
    size_of,
    truncated,
)
from tl1cli.formats.common.samples import turned
from tl1cli.formats.embedded import exif
from tl1cli.formats.embedded.jpeg_segments import END_OF_IMAGE
from tl1cli.formats.tiff.padding import check_segments
from tl1cli.formats.tiff.tags import GEOTIFF, Photometric

_READ_AHEAD_BYTES = 1 << 23
# The JPEG and JPEG 2000 codecs turn YCbCr into RGB themselves.
_JPEG_COMPRESSIONS = (6, 7, 33003, 33004, 33005, 33007, 34712, 34892)
_LUMA_WEIGHTS, _REFERENCE_BLACK_WHITE = 529, 532


def decode(page: tifffile.TiffPage, stream: BinaryIO, warnings: list[str]) -> NDArray[Any]:
    """Samples as (separate samples, depth, H, W, interleaved samples); YCbCr becomes RGB."""
    if page.dtype is None or page.dtype.kind not in "buif":
        kind = "complex" if page.sampleformat in (5, 6) else f"such {page.bitspersample}-bit"
        raise ImageError(f"TIFF files with {kind} samples are not supported")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise ImageError(f"the TIFF compression {name} is not supported")
    _check_complete(page, size_of(stream))
    if page.compression == tifffile.COMPRESSION.JPEG and page.jpegheader is None:
        _check_jpeg_ends(page, stream)
    is_ycbcr = page.photometric == Photometric.YCBCR and page.samplesperpixel == 3
    if is_ycbcr and page.compression not in _JPEG_COMPRESSIONS:
        return _ycbcr_to_rgb(_read_ycbcr(page, stream), page)[None, None]
    try:
        samples = _samples(page, stream)
    except (ValueError, RuntimeError):
        if page.compression != tifffile.COMPRESSION.OJPEG:
            raise
        warnings.append("programs disagree on how to read such old-style JPEG; check the result")
        return _old_jpeg(page, stream)
    if is_ycbcr and len(samples) == 3:  # each plane was a grey JPEG
        return _ycbcr_to_rgb(np.moveaxis(samples[:, 0, :, :, 0], 0, 2), page)[None, None]
    return samples


def _samples(page: tifffile.TiffPage, stream: BinaryIO) -> NDArray[Any]:
    samples = page.asarray(squeeze=False, maxworkers=1, buffersize=_READ_AHEAD_BYTES)
    check_segments(page, samples, stream)
    return samples


def _check_complete(page: tifffile.TiffPage, file_size: int) -> None:
    segments = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    if len(segments) < math.prod(page.chunked):
        raise damaged("some of its strips or tiles are not listed")
    # Maps and slide scans leave out empty tiles on purpose.
    may_be_sparse = page.is_tiled or any(tag in page.tags for tag in GEOTIFF)
    if not may_be_sparse and not all(offset and count for offset, count in segments):
        raise damaged("some of its strips were never written")
    if page.is_contiguous and page.photometric != Photometric.YCBCR:
        segments = [(segments[0][0], page.nbytes)]  # old writers overstate the last strip
    if any(offset + count > file_size for offset, count in segments):
        raise truncated()


def _check_jpeg_ends(page: tifffile.TiffPage, stream: BinaryIO) -> None:
    for offset, count in zip(page.dataoffsets, page.databytecounts, strict=False):
        stream.seek(offset)
        if offset and count and END_OF_IMAGE not in stream.read(count):
            raise damaged("one of its JPEG strips or tiles is cut short")


def _old_jpeg(page: tifffile.TiffPage, stream: BinaryIO) -> NDArray[Any]:
    """Strips that are not JPEG files of their own (TIFF 6.0, section 22), by Pillow's libtiff."""
    stream.seek(0)
    lift_pillows_limit()
    with TiffImagePlugin.TiffImageFile(stream) as image:
        image.seek(page.treeindex[0])
        orientation = int(image.tag_v2.get(exif.ORIENTATION, 1))
        shown = np.atleast_3d(np.array(image.convert("RGB" if page.samplesperpixel == 3 else "L")))
    # Pillow has turned it upright. Only a quarter turn is not its own inverse.
    return turned(shown, {6: 8, 8: 6}.get(orientation, orientation))[None, None]


def _read_ycbcr(page: tifffile.TiffPage, stream: BinaryIO) -> NDArray[Any]:
    """(H, W, 3) samples from blocks of luma that share one Cb and one Cr (TIFF 6.0, section 21)."""
    across, down = page.subsampling or (2, 2)
    if across == down == 1:
        samples = _samples(page, stream)[:, 0]
        return np.moveaxis(samples[..., 0], 0, 2) if len(samples) == 3 else samples[0]
    if page.is_tiled or page.planarconfig != 1 or page.bitspersample != 8 or page.predictor != 1:
        raise ImageError("subsampled YCbCr TIFF is supported only in plain 8-bit strips")
    height, width = page.imagelength, page.imagewidth
    columns, block = -(-width // across), across * down + 2
    samples = np.empty((height, width, 3), np.uint8)
    tops = range(0, height, page.rowsperstrip)
    for top, offset, count in zip(tops, page.dataoffsets, page.databytecounts, strict=False):
        strip = samples[top : top + page.rowsperstrip]
        rows = -(-len(strip) // down)
        stream.seek(offset)
        data = tifffile.TIFF.DECOMPRESSORS[page.compression](read_exactly(stream, count))
        blocks = np.frombuffer(data, np.uint8, rows * columns * block).reshape(rows, columns, block)
        luma = blocks[..., :-2].reshape(rows, columns, down, across).swapaxes(1, 2)
        chroma = blocks[..., -2:].repeat(down, axis=0).repeat(across, axis=1)
        strip[:] = np.dstack((luma.reshape(rows * down, -1), chroma))[: len(strip), :width]
    return samples


def _ycbcr_to_rgb(samples: NDArray[Any], page: tifffile.TiffPage) -> NDArray[Any]:
    if samples.dtype != np.uint8:
        raise ImageError("YCbCr TIFF is supported only with 8-bit samples")
    red, green, blue = _ratios(page, _LUMA_WEIGHTS, (0.299, 0.587, 0.114))
    levels = _ratios(page, _REFERENCE_BLACK_WHITE, (0, 255, 128, 255, 128, 255))
    black, white = levels[::2], levels[1::2]
    gain = [top / (w - b) for top, b, w in zip((255, 127, 127), black, white, strict=True)]
    to_red, to_blue = np.array([1, 0, 2 - 2 * red]), np.array([1, 2 - 2 * blue, 0])
    to_green = (np.array([1, 0, 0]) - red * to_red - blue * to_blue) / green
    matrix = np.array([to_red, to_green, to_blue]) * gain
    for row in samples:
        row[:] = np.rint((row - np.array(black)) @ matrix.T).clip(0, 255)
    return samples


def _ratios(page: tifffile.TiffPage, tag: int, default: tuple[float, ...]) -> tuple[float, ...]:
    values = page.tags.valueof(tag, ())
    if len(values) != 2 * len(default):
        return default
    return tuple(top / bottom for top, bottom in zip(values[::2], values[1::2], strict=True))
