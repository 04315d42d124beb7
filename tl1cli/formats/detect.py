"""Recognises files by their first bytes, and names the kinds of image that are not read."""

import io
import re
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from tl1cli.errors import ImageError
from tl1cli.formats import jpeg_segments
from tl1cli.formats.names import FORMATS, format_of_suffix, title_of

_HEAD_BYTES = 512
RAW = "camera RAW"

# The first match counts: a CR2 file is also a TIFF, and an AVIF file also a HEIF.
_SIGNATURES = {
    RAW: rb"II\*\0.{4}CR\x02|IIR[OS]\x08\0|MMOR\0\0|IIU\0|FUJIFILMCCD-RAW|.{4}ftypcrx |FOVb|\0MRM"
    rb"|II.{4}HEAPCCDR",
    "png": rb"\x89PNG\r\n\x1a\n",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "jpeg": rb"\xff\xd8\xff",
    "webp": rb"RIFF.{4}WEBP",
    "bmp": rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "pnm": rb"P[1-6](\s+\d+\s+\d|[\s\d]*#)",
    "gif": rb"GIF8[79]a",
    "npy": rb"\x93NUMPY",
    "AVIF": rb".{4}ftyp(avi[fs]|mif1.{4,16}avif)",
    "HEIC": rb".{4}ftyp(he[iv][cxms]|m[is]f1)",
    "JPEG XL": rb"\0\0\0\x0cJXL ",
    "JPEG 2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "DICOM": rb".{128}DICM",
    "Photoshop (PSD)": rb"8BPS\0[\x01\x02]",
    "OpenEXR": rb"v/1\x01",
    "FITS": rb"SIMPLE  = ",
    "PAM": rb"P7\n(#|WIDTH|HEIGHT)",
    "PFM": rb"P[Ff]\s+\d+\s+\d",
    "ND2": rb"\xda\xce\xbe\x0a.{12}ND2 FILE",
    "CZI": rb"ZISRAWFILE",
    "LIF": rb"p\0\0\0.{4}\*.{4}<\0L\0M\0S\0",
    "HDF5": rb"\x89HDF\r\n\x1a\n",
}

# These RAW formats are TIFF files inside, often with nothing but a preview in plain sight.
_RAW_SUFFIXES = ".3fr .arw .cr2 .dcr .dng .erf .iiq .kdc .mos .nef .nrw .pef .sr2 .srf .srw"
_REFUSED_SUFFIXES = {
    **dict.fromkeys(f"{_RAW_SUFFIXES} .cr3 .crw .orf .raf .rw2 .x3f".split(), RAW),
    **dict.fromkeys((".heic", ".heif"), "HEIC"),
    ".avif": "AVIF",
    ".jxl": "JPEG XL",
    ".jp2": "JPEG 2000",
    ".dcm": "DICOM",
    ".psd": "Photoshop (PSD)",
    ".tga": "TGA",
    ".nd2": "ND2",
    ".czi": "CZI",
    ".lif": "LIF",
    **dict.fromkeys((".h5", ".hdf5"), "HDF5"),
}
# Instruments' own files lie beside their exports. In a folder they get a warning, and do not fail.
_WAYS_TO_CONVERT = {
    **dict.fromkeys(("ND2", "CZI", "LIF"), "with Bio-Formats: bfconvert FILE out.ome.tif"),
    "HDF5": "by saving the image's dataset as .npy, with h5py and numpy.save",
}


def unsupported(kind: str) -> ImageError:
    way = _WAYS_TO_CONVERT.get(kind, "to TIFF or PNG first")
    return ImageError(f"{kind} files are not supported; convert this one {way}")


def open_source(source: Path | bytes) -> BinaryIO:
    if isinstance(source, bytes):
        return io.BytesIO(source)
    try:
        return source.open("rb")
    except OSError as error:
        raise ImageError(f"cannot be read: {error.strerror}") from error


def identify(stream: BinaryIO, source: Path | bytes) -> str:
    """The format of `source`, which is open as `stream`. Its suffix only explains a refusal."""
    suffix = "" if isinstance(source, bytes) else source.suffix.lower()
    head = stream.read(_HEAD_BYTES)
    stream.seek(0)
    if not head:
        raise ImageError("the file is empty")
    kind = _kind_of(head) or _REFUSED_SUFFIXES.get(suffix)
    if kind == "tiff" and _REFUSED_SUFFIXES.get(suffix) == RAW:
        kind = RAW
    if kind in FORMATS:
        return kind
    if kind:
        raise unsupported(kind)
    if claimed := format_of_suffix(suffix):
        raise ImageError(f"not a {title_of(claimed)} file, nor any other known kind of image")
    raise ImageError(f"not an image in a known format ({', '.join(map(title_of, FORMATS))})")


def refused_kind(suffix: str) -> str | None:
    """What to call a format that we know by this extension, but neither read nor write."""
    return _REFUSED_SUFFIXES.get(suffix.lower())


def looks_like_image(path: Path) -> bool:
    """Whether a file in a folder was meant as an image, even one that will be refused."""
    if format_of_suffix(path.suffix) or refused_kind(path.suffix):
        return True
    return _kind_of(_head_of(path)) is not None


def reason_to_pass_over(path: Path) -> str | None:
    """Why a file in a folder, which looks like an image, gets a warning in place of a job."""
    kind = _kind_of(_head_of(path)) or refused_kind(path.suffix)
    return str(unsupported(kind)) if kind in _WAYS_TO_CONVERT else None


def _head_of(path: Path) -> bytes:
    with suppress(OSError):
        if path.is_file():  # opening a named pipe would block
            with path.open("rb") as stream:
                return stream.read(_HEAD_BYTES)
    return b""


def default_format(source: Path | bytes, *, lossless: bool = False) -> str:
    """The input's own format, unless that cannot hold the result or must not be lossy."""
    with open_source(source) as stream:
        format = identify(stream, source)
        if format == "jpeg" and lossless:
            is_cmyk = jpeg_segments.frame_of(jpeg_segments.read_header(stream)).channels == 4
            return "tiff" if is_cmyk else "png"
    return "png" if format == "gif" else format


def _kind_of(head: bytes) -> str | None:
    return next((kind for kind, magic in _SIGNATURES.items() if re.match(magic, head, re.S)), None)
