"""Checks a DICOM file, and decodes its frames."""

import struct
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.processing import apply_color_lut
from pydicom.pixels.utils import get_expected_length, pixel_array

from tl1cli.formats.common.checks import check_page_count, check_size, damaged, size_of, truncated
from tl1cli.formats.common.contents import Contents
from tl1cli.formats.common.kinds import NoReader
from tl1cli.formats.common.page import Calibration, Page, rescale_of
from tl1cli.formats.embedded.metadata import Metadata
from tl1cli.formats.science.dicom.codecs import plugin_for
from tl1cli.formats.science.dicom.geometry import FrameAttributes, frame_count, series_of_frames

PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_BARE_SYNTAXES = {  # by whether types are implicit and numbers little-endian
    (True, True): uid.ImplicitVRLittleEndian,
    (False, True): uid.ExplicitVRLittleEndian,
    (False, False): uid.ExplicitVRBigEndian,
}


def probe(stream: BinaryIO, *, with_pixels: bool = False) -> Any:
    head = stream.read(132)
    stream.seek(0)
    # Without the preamble, a file starts with an element of group 2 or 8.
    if head[128:] != b"DICM" and head[:2].strip(b"\0") not in (b"\2", b"\x08"):
        if not any(head[:128]) and len(head) < 132:
            raise truncated()
        raise NoReader("not a DICOM file, nor any other known kind of image")
    try:
        dataset: Any = pydicom.dcmread(stream, stop_before_pixels=not with_pixels, force=True)
    except Exception as error:
        if isinstance(error, EOFError | struct.error) or stream.tell() >= size_of(stream):
            raise truncated() from error
        raise
    meta = dataset.file_meta
    kind = uid.UID(meta.get("MediaStorageSOPClassUID") or dataset.get("SOPClassUID") or "")
    if not len(dataset):
        raise truncated()
    if "BitsAllocated" not in dataset and "Image Storage" not in kind.name:
        raise NoReader(f"this DICOM file holds no image ({kind.name or 'of no known class'})")
    if "Segmentation" in kind.name or dataset.get("BitsAllocated") == 1:
        raise NoReader("this DICOM file holds labels, which must not be averaged")
    if not meta.get("TransferSyntaxUID"):
        meta.TransferSyntaxUID = _BARE_SYNTAXES[dataset.original_encoding]
    try:
        plugin_for(meta.TransferSyntaxUID)
        get_decoder(meta.TransferSyntaxUID)
    except NotImplementedError:
        raise NoReader(f"DICOM pixels as {meta.TransferSyntaxUID.name} are not supported") from None
    return dataset


def read(stream: BinaryIO, max_pixels: int) -> Contents:
    dataset = probe(stream, with_pixels=True)
    # pydicom drops an element that the end of the file cuts off, or returns what there is of it.
    pixels = next(filter(None, map(dataset.get, PIXEL_KEYWORDS)), None)
    if pixels is None:
        raise truncated()
    check_size(dataset.get("Columns") or 0, dataset.get("Rows") or 0, max_pixels)
    count = frame_count(dataset)
    if count < 1:
        raise damaged(f"it claims {count} frames")
    check_page_count(count)
    is_compressed = dataset.file_meta.TransferSyntaxUID.is_encapsulated
    if len(pixels) < (8 * count if is_compressed else get_expected_length(dataset)):
        raise truncated()
    metadata = Metadata(native=dataset, native_only=("the DICOM attributes with the position",))
    rescales = [FrameAttributes(dataset, index).rescale for index in range(count)]
    if len(set(rescales)) == 1:
        rescales = [rescale_of(*rescales[0])] * count
    loaders = [partial(_load, dataset, metadata, *frame) for frame in enumerate(rescales)]
    return Contents(loaders, series_of_frames(dataset))


def _load(dataset: Any, metadata: Metadata, index: int, rescale: tuple[float, float]) -> Page:
    plugin = plugin_for(dataset.file_meta.TransferSyntaxUID)
    pixels = pixel_array(dataset, index=index, decoding_plugin=plugin)
    pixels = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
    # Nuclear medicine allows no RGB: its palette only tints the counts.
    is_counts = dataset.get("SOPClassUID") == uid.NuclearMedicineImageStorage
    if dataset.PhotometricInterpretation == "PALETTE COLOR" and not is_counts:
        return Page(_colours(pixels, dataset), colour="rgb", metadata=metadata)
    bits = dataset.get("BitsStored") or 64
    full_scale = 2**bits - 1 if pixels.dtype.kind == "u" and bits < 8 * pixels.itemsize else None
    if pixels.ndim == 3:
        return Page(pixels, colour="rgb", full_scale=full_scale, metadata=metadata)
    is_inverted = dataset.PhotometricInterpretation == "MONOCHROME1"
    low, high = _padding(dataset, pixels) or (None, None)
    lookup = _modality_lookup(dataset)
    is_one_value = low == high and not is_inverted
    return Page(
        pixels,
        full_scale=full_scale,
        metadata=metadata,
        min_is_white=is_inverted,
        nodata=low if is_one_value else None,
        mask=None if is_one_value or low is None else (pixels < low) | (pixels > high),
        rescale=None if lookup else rescale,
        calibration=lookup,
        is_per_pixel=not lookup and (is_counts or dataset.get("Units") in ("CNTS", "CPS")),
    )


def _colours(indices: NDArray[Any], dataset: Any) -> NDArray[Any]:
    """In 8 bits, since the classes that allow a palette allow no wider RGB."""
    colours = apply_color_lut(indices, dataset)[..., :3]
    # Some 16-bit entries hold 8-bit values.
    entries = np.arange(1 << dataset.BitsStored).astype(indices.dtype)
    is_wide = apply_color_lut(entries, dataset).max() > np.iinfo(np.uint8).max
    return (colours >> 8 if is_wide else colours).astype(np.uint8)


def _modality_lookup(dataset: Any) -> Calibration | None:
    """The table that gives the real values, where no slope and intercept do."""
    if not (tables := dataset.get("ModalityLUTSequence")) or "LUTData" not in tables[0]:
        return None
    (count, first, _), data = tables[0].LUTDescriptor, tables[0].LUTData
    if isinstance(data, bytes):
        order = "<" if dataset.file_meta.TransferSyntaxUID.is_little_endian else ">"
        data = np.frombuffer(data, "u1" if len(data) == count else f"{order}u2")
    table = np.array(data, np.uint16, ndmin=1)
    return lambda samples: table.take(samples.astype(int) - first, mode="clip")


def _padding(dataset: Any, pixels: NDArray[Any]) -> list[Any] | None:
    """The least and greatest value of the pixels that only fill the frame around the image."""
    kind = {"float32": "Float", "float64": "DoubleFloat"}.get(pixels.dtype.name, "")
    value, limit = (dataset.get(f"{kind}PixelPadding{end}") for end in ("Value", "RangeLimit"))
    if not isinstance(value, int | float):
        return None
    # The cast mends a negative value that was written as unsigned.
    return sorted(
        np.array([value, value if limit is None else limit]).astype(pixels.dtype).tolist()
    )
