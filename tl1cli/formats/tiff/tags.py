"""Which TIFF tags describe the image and are kept, and how they map to other formats."""

import re
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.formats.common.bayer import Pattern, pattern_of
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.target import Target
from tl1cli.formats.embedded import exif, metadata
from tl1cli.formats.embedded.ifd import Directory, Field, FieldType, rational
from tl1cli.formats.embedded.metadata import Metadata, Resolution
from tl1cli.formats.tiff import description, imagej_blocks, micro_manager
from tl1cli.frozen import frozen


class Tag(IntEnum):
    SUBFILE_TYPE = 254
    WIDTH = 256
    HEIGHT = 257
    BITS = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    DESCRIPTION = 270
    STRIP_OFFSETS = 273
    SAMPLES = 277
    ROWS_PER_STRIP = 278
    STRIP_BYTE_COUNTS = 279
    PLANAR = 284
    PAGE_NUMBER = 297
    PREDICTOR = 317
    COLOUR_MAP = 320
    SUB_IFDS = 330
    EXTRA_SAMPLES = 338
    SAMPLE_FORMAT = 339
    XMP = 700
    DEPTH = 32997
    CFA_SIZE = 33421
    CFA_PATTERN = 33422
    STK_PLANES = 33629
    PHOTOSHOP = 34377
    ICC = 34675
    GDAL_METADATA = 42112
    GDAL_NODATA = 42113
    DNG_VERSION = 50706
    MICRO_MANAGER = 51123


class Photometric(IntEnum):
    MIN_IS_WHITE = 0
    MIN_IS_BLACK = 1
    RGB = 2
    PALETTE = 3
    MASK = 4
    SEPARATED = 5
    YCBCR = 6
    CIELAB = 8
    CFA = 32803  # a colour filter array


PREMULTIPLIED_ALPHA, STRAIGHT_ALPHA = 1, 2
SAMPLE_RANGE = (280, 281, 340, 341)
GEOTIFF = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113, 50844)
IMAGEJ = (imagej_blocks.SIZES, imagej_blocks.DATA)
CFA = (Tag.CFA_SIZE, Tag.CFA_PATTERN)
_CFA_COLOURS = "RGB"  # by their codes
# How cameras' settings name a mosaic: GenICam's "BayerRG12", or as "CFA Pattern": "RGGB".
_NAMED_MOSAIC = re.compile(
    rb"(?i)\bBayer[ _]?(RG|GR|GB|BG)(?:\b|\d)|(?:Bayer|CFA)[\w -]{0,12}\W{1,5}([RGB]{4})\b"
)
_SECOND_ROWS = {"RG": "GB", "GR": "BG", "GB": "RG", "BG": "GR"}

# How the samples were stored: size, strips, tiles, and the options of each codec.
_STORAGE = {256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 288, 289, 292, 293, 317, 338}
_STORAGE |= {*range(322, 329), 339, 347, 400, *range(512, 522), *range(529, 533), 50674}
_STORAGE |= set(range(32995, 32999))
NEEDED_FOR_PIXELS = {*_STORAGE, Tag.COLOUR_MAP}
# These hold file offsets, or other copies of the noisy image.
_NOT_COPIED = {
    Tag.SUB_IFDS: "sub-images (pyramid levels or previews)",
    37724: "Photoshop layers",
    34412: "Zeiss LSM metadata",
    37706: "TVIPS metadata",
    **dict.fromkeys((33471, 33560), "Olympus SIS metadata"),
    **dict.fromkeys(range(33628, 33632), "MetaMorph STK metadata"),
    **dict.fromkeys((65420, 65426, 65432), "Hamamatsu NDPI indexes"),
}
# The tags that an EXIF block shares with TIFF: document name, description, make, model...
_EXIF = (269, 270, 271, 272, 274, 285, 305, 306, 315, 316, 318, 319, 33432, 50341)
_RESOLUTION = (metadata.X_RESOLUTION, metadata.Y_RESOLUTION, metadata.RESOLUTION_UNIT)
BLOBS = {"icc": Tag.ICC, "xmp": Tag.XMP, "photoshop": Tag.PHOTOSHOP}
# Subfile type, page number and the like: nobody misses them in another format.
_BOOKKEEPING = (254, 255, 297, 332, *SAMPLE_RANGE, *CFA)
_ACCOUNTED_FOR = {*_EXIF, *_RESOLUTION, *BLOBS.values(), *_BOOKKEEPING}
NAMES = {
    **dict.fromkeys(GEOTIFF, "GeoTIFF tags"),
    **dict.fromkeys(IMAGEJ, "ImageJ metadata"),
    Tag.COLOUR_MAP: "the lookup table",
    33723: "IPTC data",
    Tag.MICRO_MANAGER: "Micro-Manager's settings for each plane",
}


@frozen
class WholeFile:
    """What the pages of a file share."""

    dialects: tuple[str, ...] = ()  # of the first directory's descriptions
    imagej: dict[str, str] = field(default_factory=dict)  # the entries of its description
    bayer: Pattern | None = None
    keeps_byte_order: bool = True
    micro_manager_blocks: micro_manager.Blocks | None = None
    left_behind: tuple[str, ...] = ()


@dataclass
class Native:
    """A page's tags, and how its samples are arranged."""

    directory: Directory
    photometric: int
    dtype: np.dtype[Any]  # as stored; bool for one bit
    extra_samples: tuple[int, ...] = ()
    alpha_index: int | None = None
    planar: bool = False
    was_palette: bool = False
    compression: int = 0
    whole_file: WholeFile = field(default_factory=WholeFile)
    # Transparency masks that follow the page in the file. They are not denoised.
    masks: list[tuple[Directory, NDArray[Any]]] = field(default_factory=list)


def descriptive(directory: Directory) -> Directory:
    """The tags that still hold once the pixels are stored in another way."""
    pointers = [
        tag
        for tag, entry in directory.fields.items()
        if entry.kind in (FieldType.IFD, FieldType.IFD8)
    ]
    return directory.without([*_STORAGE, *_NOT_COPIED, *pointers])


def to_metadata(stored: Directory, native: Native) -> Metadata:
    kept = native.directory
    left_behind = [name for tag, name in _NOT_COPIED.items() if tag in stored.fields]
    left_behind += native.whole_file.left_behind
    pointers = stored.fields.keys() - kept.fields.keys() - _STORAGE - _NOT_COPIED.keys()
    left_behind += [f"the private directory in tag {tag}" for tag in sorted(pointers)]
    if stored.has_broken_child:
        left_behind.append("a damaged EXIF or GPS directory")
    native_only = [
        NAMES.get(tag, "other TIFF tags")
        for tag in kept.fields.keys() - _ACCOUNTED_FOR
        if tag != Tag.COLOUR_MAP or not native.was_palette
    ]
    if native.masks:
        native_only.append("the transparency mask")
    shared = kept.only(_EXIF)
    texts = kept.texts(Tag.DESCRIPTION)
    notes = [text for text in texts if not description.dialect_of(text)]
    if texts != notes[:1]:
        shared.set_text(Tag.DESCRIPTION, *([b"\n".join(notes)] if notes else []))
    dialects = description.by_dialect(texts).keys() - {description.SHAPED}
    native_only += [f"{dialect} metadata" for dialect in dialects]
    if native.whole_file.micro_manager_blocks:
        native_only.append(micro_manager.NAME)
    return Metadata(
        icc=kept.data(Tag.ICC),
        exif=exif.pack(shared) if shared.fields or shared.children else b"",
        xmp=kept.data(Tag.XMP),
        photoshop=kept.data(Tag.PHOTOSHOP),
        resolution=Resolution.from_tags(kept),
        native=native,
        native_only=tuple(sorted(native_only)),
        left_behind=tuple(left_behind),
    )


def bayer_of(directory: Directory) -> Pattern | None:
    """By the tags of TIFF/EP, or by a camera's settings in Micro-Manager's tag or a description."""
    if Tag.CFA_PATTERN in directory.fields:
        codes = directory.data(Tag.CFA_PATTERN)
        return pattern_of("".join(_CFA_COLOURS[code : code + 1] or "?" for code in codes))
    settings = b" ".join([directory.data(Tag.MICRO_MANAGER), *directory.texts(Tag.DESCRIPTION)])
    if not (named := _NAMED_MOSAIC.search(settings)):
        return None
    colours = (named[1] or named[2]).decode().upper()
    return pattern_of(colours + _SECOND_ROWS.get(colours, ""))


def of_foreign(page: Page, target: Target) -> Directory:
    """The tags for a page that comes from another format."""
    source = page.metadata
    parsed = exif.parse(source.exif)
    directory = descriptive(parsed).without([Tag.SUBFILE_TYPE]) if parsed else Directory("<")
    if source.exif and (parsed is None or parsed.has_broken_child or parsed.unreadable):
        target.report_dropped(["damaged EXIF data"])
        directory.set_numbers(exif.ORIENTATION, FieldType.SHORT, [exif.orientation_of(source.exif)])
    if exif.has_thumbnail(source.exif):
        target.report_dropped(["the EXIF thumbnail"])
    for name, tag in BLOBS.items():
        if data := getattr(source, name):
            directory.fields[tag] = Field(blob_kind(tag), data)
    if source.comment and directory.text(Tag.DESCRIPTION).strip():
        target.report_dropped([metadata.PORTABLE["comment"]])
    elif source.comment:
        directory.set_text(Tag.DESCRIPTION, source.comment)
    if page.nodata is not None:
        directory.set_text(Tag.GDAL_NODATA, str(page.nodata).encode())
    if page.bayer:
        directory.set_numbers(Tag.CFA_SIZE, FieldType.SHORT, [2, 2])
        directory.set_numbers(
            Tag.CFA_PATTERN, FieldType.BYTE, list(map(_CFA_COLOURS.index, page.bayer))
        )
    set_resolution(directory, source.resolution or Resolution(1, 1, None))  # TIFF requires one
    return directory


def set_resolution(directory: Directory, resolution: Resolution) -> None:
    x, y, unit = resolution
    directory.set_numbers(metadata.X_RESOLUTION, FieldType.RATIONAL, rational(x))
    directory.set_numbers(metadata.Y_RESOLUTION, FieldType.RATIONAL, rational(y))
    directory.set_numbers(
        metadata.RESOLUTION_UNIT, FieldType.SHORT, [metadata.UNITS.index(unit) + 1]
    )


def blob_kind(tag: int) -> FieldType:
    return FieldType.UNDEFINED if tag == Tag.ICC else FieldType.BYTE
