"""Brings a page's tags in line with the output: whatever would be false is corrected or removed."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tl1cli.formats.common.page import Page
from tl1cli.formats.common.target import Target
from tl1cli.formats.embedded import exif, gdal
from tl1cli.formats.embedded.ifd import Directory, Field, FieldType
from tl1cli.formats.embedded.metadata import Revision
from tl1cli.formats.tiff import description, imagej_blocks, tags
from tl1cli.formats.tiff.tags import Native, Photometric, Tag

# Instruments' records, from which their programs and Bio-Formats take the size of a pixel.
_IN_OLD_PIXELS = {
    Tag.MICRO_MANAGER: tags.NAMES[Tag.MICRO_MANAGER],
    **dict.fromkeys((34680, 34682, 34683), "FEI's microscope settings"),
    **dict.fromkeys((34118, 34119), "Zeiss's microscope settings"),
    **dict.fromkeys((34361, 34362), "FluoView's microscope settings"),
    50431: "Tescan's microscope settings",
    51023: "Fibics's microscope settings",
}
_PIXEL_SCALE, _TIE_POINTS, _MATRIX, _KEYS, _CAMERA_MODEL = 33550, 33922, 34264, 34735, 50844
_PIXEL_IS_POINT = (1025, 0, 1, 2)  # a key: whole numbers mean the centres of pixels


def revised(native: Native, page: Page, target: Target) -> Native:
    dtype = np.dtype(bool) if page.bilevel else page.pixels.dtype
    is_retyped = native.was_palette or dtype != native.dtype
    revision = Revision(
        target.report_dropped, dtype.name if is_retyped else None, page.enlargement, target.links
    )
    directory = native.directory.without(tags.SAMPLE_RANGE if is_retyped else ())
    if native.was_palette or page.retyped:
        directory = directory.without([Tag.COLOUR_MAP])
    native = replace(native, directory=directory)
    _revise_descriptions(native, page, revision)
    _remove_statistics(directory, page, revision)
    for name, tag in tags.BLOBS.items():
        if (data := getattr(page.metadata, name)) != directory.data(tag):
            directory.fields[tag] = Field(tags.blob_kind(tag), data)
    native = replace(native, masks=[(own, _mask_for(page, old)) for own, old in native.masks])
    if page.retyped:
        native = _for_floats(native, page)
    if page.enlargement > 1:
        native = replace(native, directory=_enlarged(native.directory, revision))
        if native.whole_file.bayer and not page.bayer:
            revision.report_dropped(["the Bayer pattern"])
            directory = native.directory.without(tags.CFA)
            native = replace(native, directory=directory, photometric=Photometric.MIN_IS_BLACK)
    return native


def _mask_for(page: Page, old: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The page's own mask may have been filled in. Those of overviews only follow its size."""
    mask = old.repeat(page.enlargement, axis=0).repeat(page.enlargement, axis=1)
    return page.mask if page.mask is not None and page.mask.shape == mask.shape else mask


def _revise_descriptions(native: Native, page: Page, revision: Revision) -> None:
    size = page.pixels.shape[:2]
    if not native.planar and (count := page.channels + (page.alpha is not None)) > 1:
        size += (count,)
    became_rgb = native.was_palette and page.colour == "rgb"
    old = native.directory.texts(Tag.DESCRIPTION)
    new = [description.revised(text, revision, size, became_rgb=became_rgb) for text in old]
    if new != old:
        native.directory.set_text(Tag.DESCRIPTION, *filter(None, new))


def _remove_statistics(directory: Directory, page: Page, revision: Revision) -> None:
    if old := directory.text(Tag.GDAL_METADATA):
        try:
            if (new := gdal.revised_xml(old, revision)) != old:
                directory.set_text(Tag.GDAL_METADATA, new)
        except ValueError:
            directory.set_text(Tag.GDAL_METADATA)
            revision.report_dropped(["damaged GDAL metadata"])
    for lowest, highest in tags.SAMPLE_RANGE[:2], tags.SAMPLE_RANGE[2:]:
        for tag, widest, is_outside in (lowest, min, np.less), (highest, max, np.greater):
            bounds = () if page.bilevel else directory.numbers(tag)
            if bounds and is_outside(page.pixels, widest(bounds)).any():
                del directory.fields[tag]
                revision.report_dropped(["the stated range of the samples"])


def _for_floats(native: Native, page: Page) -> Native:
    """For samples that have become floats, on [0, 1] or with their real values."""
    if page.nodata is not None:
        native.directory.set_text(Tag.GDAL_NODATA, b"nan")
    if native.photometric == Photometric.MIN_IS_WHITE and not page.min_is_white:
        native = replace(native, photometric=Photometric.MIN_IS_BLACK)
    if native.photometric in (Photometric.PALETTE, Photometric.CIELAB):  # defined for integers only
        extra = () if native.photometric == Photometric.PALETTE else (0, 0)
        native = replace(
            native,
            photometric=Photometric.MIN_IS_BLACK,
            extra_samples=extra + native.extra_samples,
        )
    return native


def _enlarged(old: Directory, revision: Revision) -> Directory:
    directory = exif.enlarged_tags(old, revision.enlargement)
    _enlarge_geotiff(directory, revision)
    blocks = imagej_blocks.read(directory)
    if (kept := [block for block in blocks if block.kind not in imagej_blocks.REGIONS]) != blocks:
        imagej_blocks.store(directory, kept)
        revision.report_dropped(["regions of interest"])
    for tag, name in _IN_OLD_PIXELS.items():
        if directory.fields.pop(tag, None):
            revision.report_dropped([name])
    return directory


def _enlarge_geotiff(directory: Directory, revision: Revision) -> None:
    """The tags that place a raster on the Earth (OGC GeoTIFF 1.1), for smaller pixels."""
    keys, factor = directory.numbers(_KEYS), revision.enlargement
    by_centres = any(keys[at : at + 4] == _PIXEL_IS_POINT for at in range(4, len(keys), 4))
    # Where the new first pixel is among the old ones.
    origin = (1 / factor - 1) / 2 if by_centres else 0
    placing = (_PIXEL_SCALE, _TIE_POINTS, _MATRIX, _CAMERA_MODEL)
    scale, ties, matrix, camera = values = [np.array(directory.numbers(t), float) for t in placing]
    if len(scale) >= 2 and len(ties) == 6:  # simple readers expect the tie to stay at pixel 0
        ties[3:5] += origin * scale[:2] * (1, -1)
        ties[:2] *= factor
    else:
        for axis in (0, 1):
            ties[axis::6] = (ties[axis::6] - origin) * factor
    scale[:2] /= factor
    if len(matrix) == 16:
        rows = matrix.reshape(4, 4)
        rows[:, 3] += origin * (rows[:, 0] + rows[:, 1])
        rows[:, :2] /= factor
    camera[2:4] = [revision.centre(offset) for offset in camera[2:4]]  # of line and sample
    camera[7:9] *= factor
    for tag, numbers in zip(placing, values, strict=True):
        if len(numbers):
            directory.set_numbers(tag, FieldType.DOUBLE, numbers.tolist())
