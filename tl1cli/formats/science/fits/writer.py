"""Writes images page by page under their source's header, and copies the other units."""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from tl1cli.formats.common.page import Page
from tl1cli.formats.common.target import Target
from tl1cli.formats.science import hyperstack
from tl1cli.formats.science.fits import axes
from tl1cli.formats.science.fits.enlarge import BAYER_CARDS, enlarge, enlarge_distortion_table
from tl1cli.formats.science.fits.header import FitsHeader, write_unit
from tl1cli.formats.science.fits.reader import (
    TYPES,
    FitsSource,
    Unit,
    flip_sign,
    loader,
    sign_offset,
)
from tl1cli.formats.science.fits.side_planes import (
    DISTORTIONS,
    ERRORS,
    INVERSE_VARIANCES,
    VARIANCES,
)
from tl1cli.formats.science.hyperstack import Hyperstack, peek

CAPACITY = replace(hyperstack.CAPACITY, nodata=True, bayer=True)

Planes = Iterable[tuple[int, NDArray[Any]]]  # each with its place in the array
_RANGE_CARDS = ("DATAMIN", "DATAMAX")
# How the tiles of a compressed image are stored in their table.
_TILING = (
    r"XTENSION|Z?BITPIX|Z?NAXIS\d*|[PG]COUNT|TFIELDS|T(TYPE|FORM|UNIT)\d+|THEAP|ZIMAGE|ZCMPTYPE"
    r"|Z(TILE|NAME|VAL)\d+|ZMASKCMP|ZQUANTIZ|ZDITHER0|ZSCALE|ZZERO|ZBLANK|ZHECKSUM|ZDATASUM"
)
# The power of the picture's unit that a side plane is in.
_UNIT_POWERS = {ERRORS: 1, VARIANCES: 2, INVERSE_VARIANCES: -2}
# Extensions that hold coordinate systems of their own, and columns that hold places in the picture.
_OWN_COORDINATES = ("ASDF", "HDRLET", "WCSCORR")
_PIXEL_COLUMN = re.compile(r"[XY](_?(CENTROID|CENTER|PIX|PIXEL|POS|PEAK))?|[XY]\w*_IMAGE")


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    first, pages = peek(pages)
    if (source := first.metadata.native) is None:
        _write_new(stream, first, pages, target)
        return
    for unit in source.units:
        if unit.is_picture:
            _rewrite(stream, unit, islice(pages, unit.page_count), target)
        elif first.enlargement > 1:
            _enlarge_other(stream, unit, source, first, target)
        else:
            _copy(stream, unit, source)


def _copy(stream: BinaryIO, unit: Unit, source: FitsSource) -> None:
    source.content.seek(unit.data_start)
    length = unit.end - unit.data_start
    stream.write(unit.stored_header + source.content.read(length).ljust(length, b"\0"))


def _write_new(stream: BinaryIO, first: Page, pages: Iterator[Page], target: Target) -> None:
    stack = Hyperstack.of(pages, target)
    lengths = {name: n for name, n in zip("TCZ", stack.shape, strict=False) if n > 1}
    shape = (*lengths.values(), *stack.shape[3:])
    header = FitsHeader(
        fits.PrimaryHDU(np.broadcast_to(np.uint8(0), shape)).header.tostring().encode()
    )
    axes.describe(header, stack, "".join(lengths))
    if first.bayer:
        header["BAYERPAT"] = first.bayer
    _describe_samples(header, "BITPIX", first, target)
    _write_image(stream, header, ((stack.index(place), plane) for place, plane in stack.planes))


def _rewrite(stream: BinaryIO, unit: Unit, pages: Iterator[Page], target: Target) -> None:
    first, pages = peek(pages)
    header, prefix = unit.header, "Z" if unit.is_compressed else ""
    height, width = first.pixels.shape
    if unit.holds == DISTORTIONS:
        enlarge_distortion_table(header, first.enlargement)
    elif first.enlargement > 1:
        _enlarge_header(header, first, target)
        header[f"{prefix}NAXIS1"], header[f"{prefix}NAXIS2"] = width, height
    _describe_samples(header, f"{prefix}BITPIX", first, target)
    planes = enumerate(page.pixels for page in pages)
    if unit.is_compressed:
        _write_compressed(stream, header, planes, (*unit.hdu.shape[:-2], height, width))
    else:
        _write_image(stream, header, planes)


def _enlarge_header(header: FitsHeader, page: Page, target: Target) -> None:
    target.report_dropped(enlarge(header, page.enlargement, shares_values=page.is_per_pixel))
    if not page.bayer and header.remove(BAYER_CARDS):
        target.report_dropped(["the Bayer pattern"])


def _enlarge_other(
    stream: BinaryIO, unit: Unit, source: FitsSource, picture: Page, target: Target
) -> None:
    """A unit that is no picture. A side plane gets each of its pixels repeated."""
    header = unit.header
    sizes = {other.hdu.shape[-2:] for other in source.units if other.is_picture}
    columns = map(header.text, header.matching(r"TTYPE\d+"))
    if unit.holds == DISTORTIONS or (unit.has_pixels and unit.hdu.shape[-2:] in sizes):
        pages = map(loader(source.content, unit), range(unit.page_count))
        _rewrite(stream, unit, (_enlarged_side(page, unit, picture) for page in pages), target)
    elif unit.end == unit.data_start:  # its cards may hold for the extensions
        _enlarge_header(header, picture, target)
        write_unit(stream, header, [])
    elif unit is not source.units[0] and (
        unit.has_pixels
        or unit.name in _OWN_COORDINATES
        or any(map(_PIXEL_COLUMN.fullmatch, columns))
    ):
        target.report_dropped([f"the extension {unit.name}, which refers to the old pixels"])
    else:
        _copy(stream, unit, source)


def _enlarged_side(page: Page, unit: Unit, picture: Page) -> Page:
    factor = picture.enlargement
    if unit.holds == DISTORTIONS:  # its values are offsets in pixels
        return replace(page.times(factor), enlargement=factor)
    page = replace(page, pixels=page.pixels.repeat(factor, 0).repeat(factor, 1), enlargement=factor)
    power = _UNIT_POWERS.get(unit.holds or "", 0) * picture.is_per_pixel
    return page.times(factor ** (-2 * power)) if power else page


def _describe_samples(header: FitsHeader, bits_key: str, page: Page, target: Target) -> None:
    """Changes only the cards that are no longer true."""
    dtype = page.pixels.dtype
    bits = -max(32, 8 * dtype.itemsize) if dtype.kind == "f" else 8 * dtype.itemsize
    if dtype.kind == "f" and header.get(bits_key) != bits:
        header.remove("BLANK")
    # Samples of the other signedness are stored with an offset, which the slope multiplies too.
    scale, zero = page.rescale or (1, 0)
    cards = [
        (bits_key, bits, None),
        ("BSCALE", scale, 1),
        ("BZERO", zero + scale * sign_offset(dtype), 0),
    ]
    if dtype.kind != "f" and page.nodata is not None:
        cards.append(("BLANK", int(page.nodata) - sign_offset(dtype), None))
    for key, value, default in cards:
        if header.get(key, default) != value:
            header[key] = value
    header.add_history(f"tl1 {target.history}".strip())


def _stored(header: FitsHeader, dtype: str, planes: Planes) -> Planes:
    """The planes as FITS stores them. At their end, the header's range of values is true again."""
    extremes, blank = [], header.get("BLANK", np.nan)
    stated = [key in header for key in _RANGE_CARDS]
    for index, plane in planes:
        stored = (flip_sign(plane) if sign_offset(plane.dtype) else plane).astype(dtype)
        if any(stated):
            known = stored[np.isfinite(stored) & (stored != blank)]
            extremes += [float(known.min()), float(known.max())] if known.size else []
        yield index, stored
    values = [value * header.get("BSCALE", 1) + header.get("BZERO", 0) for value in extremes]
    for key, extreme, is_stated in zip(_RANGE_CARDS, (min, max), stated, strict=True):
        if is_stated and values:
            header[key] = extreme(values)


def _write_image(stream: BinaryIO, header: FitsHeader, planes: Planes) -> None:
    stored = _stored(header, TYPES[header.get("BITPIX")], planes)
    write_unit(stream, header, ((index * plane.nbytes, plane.tobytes()) for index, plane in stored))


def _write_compressed(
    stream: BinaryIO, header: FitsHeader, planes: Planes, shape: tuple[int, ...]
) -> None:
    """In tiles again, but without loss, whatever the source's compression was."""
    bits = header.get("ZBITPIX")
    data = np.empty(shape, TYPES[bits])
    for index, stored in _stored(header, TYPES[bits], planes):
        data.reshape(-1, *shape[-2:])[index] = stored
    method = "RICE_1" if 0 < bits < 64 else "GZIP_2"
    hdu = fits.CompImageHDU(data, compression_type=method, quantize_level=0)
    packed = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(packed, output_verify="ignore")
    packed.seek(0)
    place = fits.open(packed, disable_image_compression=True)[1].fileinfo()
    tiling = FitsHeader(packed.getvalue()[place["hdrLoc"] : place["datLoc"]])
    tiling.remove(f"(?!({_TILING})$).*")
    header.remove(_TILING)
    header.cards[:0] = tiling.cards
    write_unit(stream, header, [(0, packed.getvalue()[place["datLoc"] :])])
