"""MRC and CCP4 maps and image stacks. A page is one section, in the file's own axis order."""

import io
import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from mrcfile import utils
from mrcfile.constants import MAP_ID
from mrcfile.dtypes import HEADER_DTYPE, get_ext_header_dtype
from mrcfile.mrcinterpreter import MrcInterpreter
from numpy.typing import NDArray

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
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.samples import read_array
from tl1cli.formats.common.series import DEPTH, UNKNOWN, Series, VoxelSize
from tl1cli.formats.common.target import Target
from tl1cli.formats.embedded.metadata import Metadata
from tl1cli.formats.science import hyperstack
from tl1cli.formats.science.hyperstack import Hyperstack, peek
from tl1cli.frozen import frozen

CAPACITY = hyperstack.CAPACITY

_IMAGE_STACK, _VOLUME, _VOLUME_STACK = 0, 1, 401  # space groups
_MODES = (0, 1, 2, 6, 12)  # those with one real number for each voxel
_IMOD_STAMP, _IMOD_TILTS = 1146047817, 1
_SERIAL_EM_BYTES = (2, 6, 4, 2, 2, 4)  # tilt, place in a montage, stage, magnification, and so on
_MONTAGE = 2  # the flag for the second


@frozen
class _MrcSource:
    """What an MRC output keeps of an MRC input."""

    header: Any
    extended_header: bytes


def probe(stream: BinaryIO) -> Any:
    start = stream.read(HEADER_DTYPE.itemsize)
    is_marked = start[208:211] == MAP_ID[:3]
    if len(start) < HEADER_DTYPE.itemsize and (is_marked or b"\0" in start[:4]):
        raise truncated()
    # mrcfile would set memory aside for any extended header that a damaged file claims.
    without_extension = start[:92] + bytes(4) + start[96:]
    padded = io.BytesIO(without_extension.ljust(HEADER_DTYPE.itemsize, b"\xff"))
    with MrcInterpreter(padded, permissive=True, header_only=True) as file:
        header = file.header.copy()
    header.nsymbt = np.frombuffer(start[92:96].ljust(4), header.mode.dtype)[0]
    # Files from before 2000 have no mark.
    if not is_marked and (header.mode not in _MODES or sorted(_axis_order(header)) != [1, 2, 3]):
        raise NoReader("not an MRC file, nor any other known kind of image")
    if header.mode not in _MODES:
        raise NoReader(f"MRC mode {header.mode} (complex, colour or 4-bit data) is not supported")
    return header


def read(stream: BinaryIO, max_pixels: int) -> Contents:
    header = probe(stream)
    width, height, count = int(header.nx), int(header.ny), int(header.nz)
    check_size(width, height, max_pixels)
    if count < 1 or header.nsymbt < 0:
        raise damaged(f"it claims {count} sections and {header.nsymbt} bytes of extended header")
    check_page_count(count)
    dtype = _sample_type(header)
    start, page_bytes = HEADER_DTYPE.itemsize + int(header.nsymbt), width * height * dtype.itemsize
    if start + count * page_bytes > size_of(stream):
        raise truncated()
    source = _MrcSource(header, read_exactly(stream, int(header.nsymbt)))
    metadata = Metadata(native=source, native_only=("the MRC header with its origin",))

    def load(index: int) -> Page:
        pixels = read_array(stream, start + index * page_bytes, (height, width), dtype)
        return Page(pixels, metadata=metadata)

    series = _series(header)
    if _is_tilt_series(source):
        series = series.as_separate_items()
    return Contents([partial(load, index) for index in range(count)], [series])


def _is_tilt_series(source: _MrcSource) -> bool:
    """By IMOD's type of data, or by tilt angles in the extended header."""
    header, extended = source.header, source.extended_header
    order, count = header.mode.dtype.byteorder, int(header.nz)
    if _extra(header, 152, "i4") == _IMOD_STAMP and _extra(header, 160, "i2") == _IMOD_TILTS:
        return True
    integers, reals = _extra(header, 128, "i2"), _extra(header, 130, "i2")
    if (records := _fei_records(header, extended)) is not None:
        return len(set(records["Alpha tilt"].round())) > 1
    if header.exttyp == b"SERI" or _is_serial_em(integers, reals):
        step, start, dtype = integers * (reals & 1), 0, f"{order}i2"
    else:  # Agard's: integers, then floats, of which microscopes make the first the tilt
        step, start, dtype = 4 * (integers + reals) * (reals > 0), 4 * integers, f"{order}f4"
    if step < 2 or start < 0 or len(extended) < count * step:
        return False
    angles = np.ndarray(count, dtype, extended, start, (step,))
    degrees = angles / 100 if angles.dtype.kind == "i" else angles
    return bool(np.abs(degrees).max() <= 90 and np.ptp(degrees) > 1)


def _is_serial_em(size: int, flags: int) -> bool:
    """Its two numbers are the bytes of a section's record, and flags for what those hold."""
    return size > 0 and size == sum(n for bit, n in enumerate(_SERIAL_EM_BYTES) if flags >> bit & 1)


def _extra(header: Any, offset: int, dtype: str) -> int:
    """One of the numbers that IMOD keeps in the header's spare bytes."""
    return int(np.frombuffer(header.tobytes(), header.mode.dtype.byteorder + dtype, 1, offset)[0])


def _fei_records(header: Any, extended: bytes | bytearray) -> NDArray[Any] | None:
    """Thermo Fisher's record for each section, as a view."""
    dtype = get_ext_header_dtype(header.exttyp, header.mode.dtype.byteorder)
    if dtype is None or len(extended) < int(header.nz) * dtype.itemsize:
        return None
    return np.frombuffer(extended, dtype, int(header.nz))


def _sample_type(header: Any) -> np.dtype[Any]:
    """Bytes are signed, except where IMOD's stamp comes without its flag for that."""
    stamp, flags = _extra(header, 152, "i4"), _extra(header, 156, "i4")
    is_unsigned = header.mode == 0 and stamp == _IMOD_STAMP and not flags & 1
    return np.dtype(np.uint8 if is_unsigned else utils.data_dtype_from_header(header))


def _axis_order(header: Any) -> list[int]:
    """Which of x, y and z, counted from 1, runs along the rows, down them and across pages."""
    return [int(header.mapc), int(header.mapr), int(header.maps)]


def _cell_axes(header: Any) -> list[str]:
    order = _axis_order(header)
    return ["xyz"[axis - 1] for axis in (order if sorted(order) == [1, 2, 3] else (1, 2, 3))]


def _series(header: Any) -> Series:
    x, y, z = (
        float(str(header.cella[axis] / np.float32(header[f"m{axis}"] or math.inf)))
        for axis in _cell_axes(header)
    )
    count, depth = int(header.nz), int(header.mz)
    if header.ispg == _IMAGE_STACK:
        return Series(range(count), UNKNOWN, (count,), VoxelSize.checked(z, y, x, "angstrom"))
    if not utils.spacegroup_is_volume_stack(header.ispg) or depth < 1 or count % depth:
        depth = count
    size = VoxelSize.checked(z, y, x, "angstrom")
    return Series(range(count), UNKNOWN + DEPTH, (count // depth, depth), size, is_volume=depth > 1)


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    first, pages = peek(pages)
    planes: Iterable[tuple[int, NDArray[Any]]]
    if source := first.metadata.native:
        header, extended = source.header.copy(), source.extended_header
        planes = enumerate(page.pixels for page in pages)
        if first.enlargement > 1:
            _enlarge(header, first.enlargement, target)
            extended = _enlarged_extension(header, extended, first.enlargement, target)
    else:
        stack = Hyperstack.of(pages, target)
        header, extended = _new_header(stack, target), b""
        planes = ((stack.index(place), plane) for place, plane in stack.planes)
    if first.pixels.dtype != _sample_type(header).newbyteorder("="):
        header.mode = _mode_for(first.pixels.dtype)
    header.map = MAP_ID
    header.machst = utils.machine_stamp_from_byte_order(header.mode.dtype.byteorder)
    statistics = []
    for index, plane in planes:
        stored = plane.astype(_sample_type(header))
        if stored.itemsize <= plane.itemsize and not np.array_equal(stored, plane, equal_nan=True):
            target.report(f"{plane.dtype} samples were rounded to float32 for MRC")
        stream.seek(HEADER_DTYPE.itemsize + len(extended) + index * stored.nbytes)
        stream.write(stored.tobytes())
        moments = stored.mean(dtype=float), stored.var(dtype=float)
        statistics.append((stored.min(), stored.max(), *moments))
    low, high, means, variances = np.array(statistics, float).T
    header.dmin, header.dmax, header.dmean = low.min(), high.max(), means.mean()
    header.rms = math.sqrt(variances.mean() + means.var())
    if 0 <= header.nlabl < len(header.label) and not header.label[header.nlabl].strip():
        header.label[header.nlabl] = f"tl1 {target.history}".encode("ascii", "replace")
        header.nlabl += 1
    stream.seek(0)
    stream.write(header.tobytes() + extended)


def _mode_for(dtype: np.dtype[Any]) -> int:
    try:
        return int(utils.mode_from_dtype(dtype))
    except ValueError:
        return int(utils.mode_from_dtype(np.dtype(np.float32)))


def _enlarge(header: Any, factor: int, target: Target) -> None:
    """More samples in the same cell. The first one's centre moves towards its corner."""
    shift = (factor - 1) / 2  # in new voxels
    has_starts = header.nxstart or header.nystart or header.nzstart
    # Viewers ignore the start indices once there is an origin, and crystallographers the origin.
    has_origin = any(header.origin.item()) or not has_starts
    header.nx, header.ny = header.nx * factor, header.ny * factor
    for start, axis in zip(("nxstart", "nystart"), _cell_axes(header), strict=False):
        header[start] *= factor
        header[f"m{axis}"] *= factor
        if has_origin:
            step = header.cella[axis] / (header[f"m{axis}"] or math.inf)
            header.origin[axis] -= shift * step
        else:
            header[start] -= math.floor(shift)
    if not has_origin and not shift.is_integer():
        target.report(
            "the map moved by half of a new voxel along its rows and columns, since start "
            "indices are whole numbers; an odd --scale keeps it in place"
        )


def _enlarged_extension(header: Any, extended: bytes, factor: int, target: Target) -> bytes:
    if (records := _fei_records(header, changed := bytearray(extended))) is not None:
        for axis in "XY":
            records[f"Pixel size {axis}"] /= factor
        return bytes(changed)
    size, flags = _extra(header, 128, "i2"), _extra(header, 130, "i2")
    is_serial_em = header.exttyp == b"SERI" or _is_serial_em(size, flags)
    if not extended or not size + flags or (is_serial_em and not flags & _MONTAGE):
        return extended
    target.report_dropped(["the extended header, which counts the old pixels"])
    header.nsymbt = 0
    return b""


def _new_header(stack: Hyperstack, target: Target) -> Any:
    times, channels, depth, height, width = stack.shape
    count = times * channels * depth
    header: Any = np.zeros((), HEADER_DTYPE).view(np.recarray)
    header.nversion, header.cellb = 20141, (90, 90, 90)
    header.mapc, header.mapr, header.maps = 1, 2, 3
    header.ispg = _VOLUME if count == depth else _VOLUME_STACK
    if stack.series.length(DEPTH) == 1 or target.suffix == ".mrcs":
        header.ispg, depth = _IMAGE_STACK, 1
    if count > depth and (times, channels) != (1, 1):
        target.report_dropped(["which sections are channels or time points"])
    header.nx, header.ny, header.nz = width, height, count
    header.mx, header.my, header.mz = width, height, depth
    if size := stack.series.voxel_size:
        size = size.in_unit("angstrom")
        header.cella = size.x * width, size.y * height, (size.z or 0) * depth
    return header
