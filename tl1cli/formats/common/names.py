"""What the formats are called, on the command line and in file names."""

import os
from typing import NamedTuple

from tl1cli.errors import UsageError

DEFAULT_MAX_PIXELS = 1_000_000_000

# HDF5 as Imaris, MATLAB and Velox write it. Only a copy of such a file can have such a name.
OF_PROGRAMS = (".ims", ".mat", ".emd")
# The first suffix is the one that outputs get.
_SUFFIXES = {
    "png": (".png",),
    "tiff": (".tif", ".tiff", ".btf", ".tf8", ".ome.tif", ".ome.tiff", ".ome.btf", ".ome.tf8"),
    "jpeg": (".jpg", ".jpeg", ".jpe", ".jfif"),
    "webp": (".webp",),
    "bmp": (".bmp",),
    "pnm": (".pnm", ".pgm", ".ppm", ".pbm"),
    "gif": (".gif",),
    "npy": (".npy",),
    "nifti": (".nii.gz", ".nii"),
    "dicom": (".dcm", ".dicom", ".ima"),
    "mrc": (
        ".mrc",
        ".mrcs",
        ".map",
        ".ccp4",
        ".rec",
        ".st",
        ".ali",
        ".preali",
        ".mrc.gz",
        ".map.gz",
    ),
    "fits": (".fits", ".fit", ".fts", ".fz", ".fits.fz", ".fits.gz", ".fit.gz"),
    "zarr": (".ome.zarr", ".zarr"),
    "hdf5": (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".nx", ".nx5", ".nc", ".nc4", *OF_PROGRAMS),
    "avif": (".avif",),
    "jxl": (".jxl",),
    "jpeg2000": (".jp2", ".jpf", ".jpx", ".j2k", ".j2c", ".jpc"),
    "pdf": (".pdf",),
    "heic": (".heic", ".heif", ".hif"),
    "nd2": (".nd2",),
    "czi": (".czi",),
    "lif": (".lif",),
}
SCIENCE_FORMATS = ("nifti", "dicom", "mrc", "fits", "zarr")  # these need tl1cli[science]
MICROSCOPE_FORMATS = ("nd2", "czi", "lif")
EXTRAS = {
    **dict.fromkeys(SCIENCE_FORMATS, "science"),
    **dict.fromkeys(MICROSCOPE_FORMATS, "microscopy"),
    "hdf5": "hdf5",
    "heic": "heic",
    "pdf": "pdf",
}
FORMATS = tuple(name for name in _SUFFIXES if name not in EXTRAS)
HOLD_FLOATS = ("tiff", "npy", "nifti", "mrc", "fits", "zarr", "hdf5", "jxl")
HAVE_QUALITY = ("jpeg", "webp", "avif", "jxl", "jpeg2000", "pdf")
READ_ONLY = {"heic": "png", **dict.fromkeys(MICROSCOPE_FORMATS, "tiff")}  # and what each becomes
# Such files lie beside their exports, as IMG.HEIC beside IMG.png. So in another format their output
# keeps their extension, and as a reference they give way to the export.
BESIDE_EXPORTS = (*READ_ONLY, "hdf5", "avif", "jxl", "jpeg2000", "pdf")
# These say more than their format's name does, so --format can ask for them.
_TELLING_SUFFIXES = (
    *(".pgm", ".ppm", ".pbm", ".nii", ".nii.gz", ".mrcs", ".map", ".fits.gz", ".j2k", ".nc"),
    *OF_PROGRAMS,
)
_TITLES = {
    "jpeg2000": "JPEG 2000",
    "webp": "WebP",
    "npy": ".npy",
    "nifti": "NIfTI",
    "zarr": "OME-Zarr",
    "jxl": "JPEG XL",
}


class Dataset(NamedTuple):
    """The array to read, if a file turns out to be HDF5."""

    path: str  # empty if none was named
    is_optional: bool = False  # whether a file without it may give its only image or array

    @classmethod
    def named(cls, text: str | None) -> "Dataset | None":
        return None if text is None else cls("/" + text.strip("/"))

    @classmethod
    def of_partner(cls, text: str | None) -> "Dataset":
        """For a reference, mask or PSF, which need not be laid out like the input."""
        return cls("/" + text.strip("/") if text else "", is_optional=True)


def split_suffix(name: str) -> tuple[str, str]:
    """Like `os.path.splitext`, but "a.nii.gz" gives "a" and ".nii.gz"."""
    stem, last = os.path.splitext(name)  # noqa: PTH122
    shorter, before = os.path.splitext(stem)  # noqa: PTH122
    return (shorter, before + last) if last and format_of_suffix(before + last) else (stem, last)


def format_of_suffix(suffix: str) -> str | None:
    """The format that a suffix such as ".JPG" stands for, if any."""
    return next((name for name, known in _SUFFIXES.items() if suffix.lower() in known), None)


def format_named(text: str) -> str:
    """The format that a user means by "JPG", "tif", ".pgm", "OME-Zarr" and the like."""
    name = text.lower().removeprefix(".").replace("-", ".")
    format = name if name in _SUFFIXES else format_of_suffix(f".{name}")
    if format is None or format in READ_ONLY:
        written = ", ".join(name for name in _SUFFIXES if name not in READ_ONLY)
        raise UsageError(f"--format must be one of {written}, not {text!r}")
    return format


def suffix_asked(text: str | None) -> str | None:
    """The suffix that a --format such as "pgm" insists on, if it does."""
    suffix = "." + (text or "").lower().removeprefix(".")
    return suffix if suffix in _TELLING_SUFFIXES else None


def suffix_for(format: str, source_format: str | None = None) -> str:
    is_ome = format == "tiff" and source_format in MICROSCOPE_FORMATS
    return ".ome.tif" if is_ome else _SUFFIXES[format][0]


def title_of(format: str) -> str:
    """The format's name in a message."""
    return _TITLES.get(format, format.upper())
