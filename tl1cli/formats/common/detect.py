"""Decides which format a file is in, and which files in a folder are images."""

import io
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from tl1cli.errors import ImageError
from tl1cli.formats.common.kinds import (
    RAW,
    NoReader,
    kind_of,
    refused_kind,
    unsupported,
)
from tl1cli.formats.common.names import (
    EXTRAS,
    FORMATS,
    OF_PROGRAMS,
    READ_ONLY,
    SCIENCE_FORMATS,
    Dataset,
    format_of_suffix,
    split_suffix,
    title_of,
)
from tl1cli.formats.embedded import jpeg_segments

_HEAD_BYTES = 4096
_GZIP = b"\x1f\x8b"
_BARE_JXL = b"\xff\x0a"
# Source maps, fitness logs and the like have these too, so only the content counts.
_COMMON_SUFFIXES = (
    ".map",
    ".map.gz",
    ".rec",
    ".st",
    ".ali",
    ".preali",
    ".fit",
    ".fit.gz",
    ".ima",
    ".fz",
    ".hdf",
    ".nx",
    ".nxs",
    ".nc",
    ".nc4",
    *OF_PROGRAMS,
    ".hif",
    ".jpf",
    ".jpx",
    ".jpc",
    ".j2c",
    ".j2k",
)
_GDAL_SUFFIXES = (".ovr", ".msk")  # TIFF files inside, but part of the raster beside them
_STORE_MARKS = ("zarr.json", ".zgroup", ".zarray")


def module_for(format: str) -> ModuleType:
    folder = {"science": "science.", "microscopy": "microscopes."}.get(EXTRAS.get(format, ""), "")
    try:
        return import_module(f"tl1cli.formats.{folder}{format}")
    except ImportError as error:
        if (extra := EXTRAS.get(format)) is None:
            raise
        if format == "czi" and sys.version_info >= (3, 14):  # where its extra leaves it out
            raise NoReader(
                f"CZI needs pylibCZIrw ({error}), which has no wheel for this Python; "
                f"install tl1cli[{extra}] with Python 3.13 or older"
            ) from error
        raise NoReader(
            f"{title_of(format)} needs the extra tl1cli[{extra}] ({error}); "
            f'in the checkout of tl1, run: pip install ".[{extra}]"'
        ) from error


def open_source(source: Path | bytes) -> tuple[BinaryIO, str]:
    """The content of `source`, unzipped if need be, and its format. A store's is empty."""
    if isinstance(source, Path) and is_store(source):
        return io.BytesIO(), "zarr"
    try:
        stream = io.BytesIO(source) if isinstance(source, bytes) else source.open("rb")
    except OSError as error:
        raise ImageError(f"cannot be read: {error.strerror}") from error
    try:
        format = _identify(head := stream.read(_HEAD_BYTES), _suffix_of(source))
        stream.seek(0)
    except BaseException:
        stream.close()
        raise
    if not head.startswith(_GZIP):
        return stream, format
    from tl1cli.formats.common.gzipped import unzipped

    return unzipped(stream), format


def looks_like_image(path: Path) -> bool:
    """Whether an entry in a folder was meant as an image, even one that will be refused.

    A PDF was not: it is more often a paper or a manual that lies beside the images.
    """
    suffix = _suffix_of(path)
    if suffix in _GDAL_SUFFIXES:
        return False
    is_claimed = format_of_suffix(suffix) and suffix not in _COMMON_SUFFIXES and not is_pdf(path)
    if is_claimed or refused_kind(suffix):
        return True
    return is_store(path) or _kind_of(_head_of(path), suffix) not in (None, "pdf")


def is_pdf(path: Path) -> bool:
    """By its name."""
    return format_of_suffix(path.suffix) == "pdf"


def reason_to_pass_over(path: Path, dataset: Dataset | None = None) -> str | None:
    """Why an entry in a folder, which looks like an image, gets a warning in place of a job."""
    head, suffix = _head_of(path), _suffix_of(path)
    kind = "zarr" if is_store(path) else _kind_of(head, suffix) or _kind_claimed_by(suffix)
    if kind not in EXTRAS or kind == "pdf":  # a PDF that was asked for must not be missed
        return None
    try:
        module = module_for(kind)
    except NoReader as error:
        # Without the extra, a file that is plainly DICOM or FITS fails, so that it is not missed.
        is_plain = suffix == ".dcm" or head[128:132] == b"DICM" or kind_of(head) == "fits"
        return None if is_plain else str(error)
    try:
        with open_source(path)[0] as stream:
            if kind == "hdf5":
                module.probe(stream, dataset)
            elif kind in SCIENCE_FORMATS:
                module.probe(path if kind == "zarr" else stream)
    except NoReader as error:
        return str(error)
    except Exception:  # its job meets the same fault, and reports it
        pass
    return None


def default_format(source: Path | bytes, *, lossless: bool = False) -> str:
    """The input's own format, unless that cannot hold the result or must not be lossy."""
    stream, format = open_source(source)
    with stream:
        if format == "jpeg" and lossless:
            is_cmyk = jpeg_segments.frame_of(jpeg_segments.read_header(stream)).channels == 4
            return "tiff" if is_cmyk else "png"
    return "png" if format == "gif" else READ_ONLY.get(format, format)


def _identify(head: bytes, suffix: str) -> str:
    if not head:
        raise ImageError("the file is empty")
    kind = _kind_of(head, suffix) or _kind_claimed_by(suffix)
    if kind == "zarr":
        raise NoReader("an OME-Zarr store is a folder, but this is a file; unpack it first")
    if kind and kind in (*FORMATS, *EXTRAS):
        return kind
    if kind:
        raise unsupported(kind)
    if claimed := format_of_suffix(suffix):
        raise ImageError(f"not a {title_of(claimed)} file, nor any other known kind of image")
    titles = ", ".join(map(title_of, (*FORMATS, *EXTRAS)))
    raise ImageError(f"not an image in a known format ({titles})")


def _kind_of(head: bytes, suffix: str) -> str | None:
    if head.startswith(_GZIP):
        try:
            kind = kind_of(zlib.decompressobj(wbits=31).decompress(head, _HEAD_BYTES))
        except zlib.error:
            return None
        return kind if kind in SCIENCE_FORMATS else None
    kind = kind_of(head)
    if kind == "jpeg2000" and suffix == ".nd2":  # as ND2 was at first
        return "nd2"
    if head.startswith(_BARE_JXL) and suffix in (".jxl", ""):  # too short a mark to count alone
        return kind or "jxl"
    if kind == "tiff" and refused_kind(suffix) == RAW:
        return RAW
    # A DICOM file may begin as a TIFF, to be both at once.
    is_dicom = kind == "tiff" and head[128:132] == b"DICM" and format_of_suffix(suffix) != "tiff"
    return "dicom" if is_dicom else kind


def _kind_claimed_by(suffix: str) -> str | None:
    """For a file without a signature. Old scientific files have none, and some come late."""
    format = format_of_suffix(suffix)
    return format if format in (*SCIENCE_FORMATS, "hdf5", "pdf") else refused_kind(suffix)


def _suffix_of(source: Path | bytes) -> str:
    return "" if isinstance(source, bytes) else split_suffix(source.name)[1].lower()


def _head_of(path: Path) -> bytes:
    with suppress(OSError):
        if path.is_file():  # opening a named pipe would block
            with path.open("rb") as stream:
                return stream.read(_HEAD_BYTES)
    return b""


def is_store(path: Path) -> bool:
    """Whether `path` is a Zarr store: an image that is a folder."""
    # os.path answers False where pathlib raises, as for a locked folder.
    return any(os.path.isfile(path / mark) for mark in _STORE_MARKS)  # noqa: PTH113


def store_files(store: Path) -> Iterator[Path]:
    """Every file below `store`, in a fixed order."""
    for entry in sorted(store.iterdir()):
        yield from store_files(entry) if entry.is_dir() else [entry]
