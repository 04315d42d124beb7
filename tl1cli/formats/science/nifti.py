"""NIfTI 1 and 2. A page is one slice along the third axis, with the first axis along its rows."""

import math
import struct
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.common.checks import (
    check_page_count,
    check_size,
    damaged,
    read_exactly,
    size_of,
    truncated,
)
from tl1cli.formats.common.contents import Contents
from tl1cli.formats.common.kinds import NoReader
from tl1cli.formats.common.page import Page, rescale_of
from tl1cli.formats.common.samples import read_array
from tl1cli.formats.common.series import LengthUnit, Series, VoxelSize
from tl1cli.formats.common.target import Target
from tl1cli.formats.embedded.metadata import Metadata
from tl1cli.formats.science import hyperstack
from tl1cli.formats.science.hyperstack import Hyperstack, peek
from tl1cli.frozen import frozen

CAPACITY = hyperstack.CAPACITY

_AXES = "ZTCQQ"  # the third to the seventh
_LENGTH_UNITS: dict[int, LengthUnit] = {1: "m", 2: "mm", 3: "um"}  # by their bits in xyzt_units
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}
_DISPLACEMENT, _VECTOR = 1006, 1007  # intents
_CIFTI_INTENTS = range(3000, 3100)
# What the voxels are, by the intents that say that they are no picture. 2006 to 2018 are FSL's.
_NO_PICTURE = {
    **dict.fromkeys((1002, 1003), "labels"),
    **dict.fromkeys((_DISPLACEMENT, *range(2006, 2010), *range(2016, 2019)), "a distortion field"),
    **dict.fromkeys((1008, 1009, 2002), "a mesh"),
    **dict.fromkeys((22, 23, 24), "p-values"),
}
_COMMENT = 6  # the one kind of extension that cannot describe the voxels


@frozen
class _NiftiSource:
    """What a NIfTI output keeps of a NIfTI input."""

    header: Any
    extensions: bytes  # all that lies between the header and the voxels


def probe(stream: BinaryIO) -> Any:
    start = read_exactly(stream, 4)
    sizes = int.from_bytes(start, "little"), int.from_bytes(start, "big")
    kind = next((kind for kind in (Nifti1Header, Nifti2Header) if kind.sizeof_hdr in sizes), None)
    if kind is None:
        raise NoReader("not a NIfTI file, nor any other known kind of image")
    # Unchecked, since nibabel's check also rewrites fields, and the output keeps them as they are.
    header: Any = kind(start + read_exactly(stream, kind.sizeof_hdr - 4), check=False)
    if header["magic"].item() != kind.single_magic:
        raise NoReader(".hdr and .img pairs are not supported; make one .nii file with nib-convert")
    if header["intent_code"] in _CIFTI_INTENTS:
        raise NoReader("a CIFTI file holds no image")
    try:
        dtype = header.get_data_dtype()
    except KeyError:
        raise damaged(f"{header['datatype']} is not a NIfTI data type") from None
    if not dtype.names and (
        dtype.kind not in "iufc" or dtype.itemsize > (16 if dtype.kind == "c" else 8)
    ):
        raise NoReader(f"NIfTI voxels of type {dtype.name} are not supported")
    intent = _DISPLACEMENT if _is_itk_field(header) else int(header["intent_code"])
    if held := _NO_PICTURE.get(intent):
        raise NoReader(f"this NIfTI file holds {held}, which must not be averaged")
    return header


def _is_itk_field(header: Any) -> bool:
    """ITK, and so ANTs, calls all channels a vector. A field has a float for each axis of space."""
    _, _, _, depth, times, components = header["dim"][:6]
    has_vectors = header["intent_code"] == _VECTOR and header["dim"][0] == 5 and times == 1
    is_float = header.get_data_dtype().kind == "f"
    return bool(has_vectors and is_float and components == (3 if depth > 1 else 2))


def read(stream: BinaryIO, max_pixels: int) -> Contents:
    header = probe(stream)
    if not 1 <= header["dim"][0] <= 7 or min(header.get_data_shape()) < 1:
        raise damaged(f"its dimensions are {header['dim'].tolist()}")
    width, height, *leading = (*header.get_data_shape(), 1)[: max(header["dim"][0], 2)]
    check_size(width, height, max_pixels)
    dtype = header.get_data_dtype()
    count, page_bytes = math.prod(leading), width * height * dtype.itemsize
    check_page_count(count)
    start = max(header.get_data_offset(), header.single_vox_offset)
    if start + count * page_bytes > size_of(stream):
        raise truncated()
    source = _NiftiSource(header, read_exactly(stream, start - header.sizeof_hdr))
    metadata = Metadata(native=source, native_only=("the NIfTI header with its orientation",))
    slope, intercept = header.get_slope_inter()
    rescale = None if slope is None else rescale_of(slope, intercept)

    def load(index: int) -> Page:
        offset = start + index * page_bytes
        if dtype.names:  # RGB or RGBA
            samples = read_array(stream, offset, (height, width, dtype.itemsize), np.uint8)
            return Page.of_samples(samples, metadata=metadata)
        if dtype.kind == "c":
            parts = read_array(stream, offset, (height, width, 2), _part_type(dtype))
            return Page(parts, colour="bands", is_complex=True, metadata=metadata, rescale=rescale)
        pixels = read_array(stream, offset, (height, width), dtype)
        return Page(pixels, metadata=metadata, rescale=rescale)

    return Contents([partial(load, index) for index in range(count)], [_series(header, leading)])


def _part_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """That of a complex number's real and imaginary part."""
    return np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}")


def _series(header: Any, leading: list[int]) -> Series:
    # Through text, so that a stored 2.2 does not become 2.200000047.
    x, y, z, step = (abs(float(str(value))) for value in header["pixdim"][1:5])
    units = int(header["xyzt_units"])
    seconds = step * _SECONDS.get(units & 56, 0)
    return Series(
        range(math.prod(leading)),
        _AXES[: len(leading)][::-1],
        tuple(leading[::-1]),
        VoxelSize.checked(z if leading else None, y, x, _LENGTH_UNITS.get(units & 7)),
        interval=seconds if len(leading) > 1 and 0 < seconds < math.inf else None,
        is_volume=bool(leading) and leading[0] > 1,
    )


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    first, pages = peek(pages)
    if (source := first.metadata.native) is None:
        _write_new(stream, first, pages, target)
        return
    header, extensions = source.header.copy(), source.extensions
    if first.colour == "grey":
        header.set_data_dtype(first.pixels.dtype)
    if first.colour != "rgb" and first.rescale is None and header.get_slope_inter()[0] is not None:
        header.set_slope_inter(1, 0)
    if first.enlargement > 1:
        _enlarge(header, first.enlargement)
        if _extension_codes(extensions, header.endianness) - {_COMMENT}:
            target.report_dropped(["the header's extensions, which may describe the old voxels"])
            header["vox_offset"], extensions = header.single_vox_offset, bytes(4)
    stream.write(header.binaryblock + extensions)
    for page in pages:
        stream.write(_stored(page.samples(), header))


def _enlarge(header: Any, factor: int) -> None:
    """Finer voxels that cover the same space."""
    step = 1 / factor
    finer = np.diag([step, step, 1, 1])
    finer[:2, 3] = (step - 1) / 2
    if header["sform_code"]:
        header.set_sform(header.get_sform() @ finer, int(header["sform_code"]))
    if header["qform_code"]:
        for axis, offset in zip("xyz", _qform(header) @ finer[:, 3], strict=False):
            header[f"qoffset_{axis}"] = offset
    header["pixdim"][1:3] = np.where(header["pixdim"][1:3], header["pixdim"][1:3], 1) * step
    if int(max(header["dim"][1:3])) * factor > np.iinfo(header["dim"].dtype).max:
        raise ImageError("NIfTI-1 cannot hold more than 32767 voxels a side; use --format tiff")
    header["dim"][1:3] *= factor


def _qform(header: Any) -> Any:
    """As the reference library reads it, which mends what nibabel refuses."""
    mended, sizes = header.copy(), header["pixdim"][1:4]
    mended["pixdim"][:4] = -1 if header["pixdim"][0] < 0 else 1, *np.where(sizes, abs(sizes), 1)
    length = math.hypot(*(float(header[f"quatern_{part}"]) for part in "bcd"))
    for part in "bcd":
        mended[f"quatern_{part}"] /= max(length, 1)
    return mended.get_qform()


def _extension_codes(extensions: bytes, order: str) -> set[int]:
    """After four bytes that say whether there are any, each starts with its size and its code."""
    codes, position = set(), 4
    while extensions[0] and position + 8 <= len(extensions):
        size, code = struct.unpack_from(f"{order}ii", extensions, position)
        if size < 8:
            break
        codes.add(code)
        position += size
    return codes


def _write_new(stream: BinaryIO, first: Page, pages: Iterator[Page], target: Target) -> None:
    is_rgb = first.colour == "rgb" and first.pixels.dtype == np.uint8
    stack = Hyperstack.of(pages, target, keep_rgb=is_rgb)
    times, channels, depth, height, width = stack.shape
    shape = [width, height, depth, times, channels]
    size = stack.series.voxel_size
    while len(shape) > (3 if size and size.z else 2) and shape[-1] == 1:
        shape.pop()
    header: Any = (Nifti1Header if max(shape) < 2**15 else Nifti2Header)()
    header.set_data_shape(shape)
    header.set_data_dtype("RGB" if is_rgb else "f4" if stack.dtype == "f2" else stack.dtype)
    header.set_slope_inter(1, 0)
    if size:
        size = size.in_unit("mm" if size.unit in ("m", "cm", "mm") else "um")
        header["pixdim"][1:4] = size.x, size.y, size.z or 0  # readers take 0 for unknown
    header["pixdim"][4] = stack.series.interval or 1
    header.set_xyzt_units(
        {"mm": "mm", "um": "micron"}.get(str(size and size.unit)),
        "sec" if stack.series.interval else None,
    )
    header.write_to(stream)
    for (t, c, z), plane in stack.planes:
        data = _stored(plane, header)
        stream.seek(header.get_data_offset() + ((c * times + t) * depth + z) * len(data))
        stream.write(data)


def _stored(samples: NDArray[Any], header: Any) -> bytes:
    dtype = header.get_data_dtype()
    dtype = _part_type(dtype) if dtype.kind == "c" else dtype
    return samples.astype(np.uint8 if dtype.names else dtype, copy=False).tobytes()
