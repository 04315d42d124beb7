"""Recognises kinds of image by their first bytes, and names those that are not read."""

import re

from tl1cli.errors import ImageError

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
    "nifti": rb"(\\\x01\0\0|\0\0\x01\\).{340}n[+i]1\0|(\x1c\x02\0\0|\0\0\x02\x1c)n[+i]2\0",
    # Old DICOM files have no preamble, and start with one of a few elements.
    "dicom": rb".{128}DICM|\x02\0\0\0UL\x04\0|\x08\0(\0\0(\x04\0\0\0|UL\x04\0).{4}\x08\0"
    rb"|\x05\0.{4}ISO|\x08\0.{4}(ORIGINAL|DERIVED))",
    "mrc": rb"(.{3}\0|\0.{3}){4}.{192}MAP[ \0]",
    "fits": rb"SIMPLE  = ",
    "avif": rb".{4}ftyp(avi[fs]|mif1.{4,16}avif)",
    "heic": rb".{4}ftyp(he[iv][cxms]|m[is]f1)",
    "jxl": rb"\0\0\0\x0cJXL ",
    "jpeg2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "Photoshop (PSD)": rb"8BPS\0[\x01\x02]",
    "OpenEXR": rb"v/1\x01",
    "PAM": rb"P7\n(#|WIDTH|HEIGHT)",
    "PFM": rb"P[Ff]\s+\d+\s+\d",
    "nd2": rb"\xda\xce\xbe\x0a.{12}ND2 FILE",
    "czi": rb"ZISRAWFILE",
    "lif": rb"p\0\0\0.{4}\*.{4}<\0L\0M\0S\0",
    "hdf5": rb"(MATLAB .{505})?\x89HDF\r\n\x1a\n",
    "pdf": rb"%PDF-\d",
}

# These RAW formats are TIFF files inside, often with nothing but a preview in plain sight.
_RAW_SUFFIXES = ".3fr .arw .cr2 .dcr .dng .erf .iiq .kdc .mos .nef .nrw .pef .sr2 .srf .srw"
_REFUSED_SUFFIXES = {
    **dict.fromkeys(f"{_RAW_SUFFIXES} .cr3 .crw .orf .raf .rw2 .x3f".split(), RAW),
    ".psd": "Photoshop (PSD)",
    ".tga": "TGA",
}


class NoReader(ImageError):
    """Nothing is wrong with the file, but it holds no image that we can work on."""


class NoPages(NoReader):
    """A sound document, in which there is nothing to change."""


def unsupported(kind: str) -> NoReader:
    return NoReader(f"{kind} files are not supported; convert this one to TIFF or PNG first")


def refused_kind(suffix: str) -> str | None:
    """What to call a format that we know by this extension, but neither read nor write."""
    return _REFUSED_SUFFIXES.get(suffix.lower())


def kind_of(head: bytes) -> str | None:
    return next((kind for kind, magic in _SIGNATURES.items() if re.match(magic, head, re.S)), None)
