"""Finds the images among the header and data units (HDUs) of a file."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from tl1cli.formats.common.bayer import pattern_of
from tl1cli.formats.common.checks import check_page_count, check_size, damaged, size_of, truncated
from tl1cli.formats.common.contents import Contents
from tl1cli.formats.common.kinds import NoReader
from tl1cli.formats.common.page import Page, PageLoader, rescale_of
from tl1cli.formats.common.samples import read_array
from tl1cli.formats.embedded.metadata import Metadata
from tl1cli.formats.science.fits.axes import series_of
from tl1cli.formats.science.fits.enlarge import BAYER_CARDS, is_per_pixel
from tl1cli.formats.science.fits.header import BLOCK, FitsHeader
from tl1cli.formats.science.fits.side_planes import side_plane_kinds
from tl1cli.frozen import frozen
from tl1cli.pixels.mosaics import Mosaic

TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}  # by BITPIX
_PERIODS = {4: 2, 8: 4, 16: 4, 36: 6}  # of a mosaic, by the number of filters that it names
_INHERITED = re.compile(rf"({BAYER_CARDS}|ROWORDER|BUNIT)\b")


@frozen
class Unit:
    """One HDU, and where it lies in its file."""

    hdu: Any
    stored_header: bytes  # for a tile-compressed image, that of its table
    data_start: int
    end: int
    holds: str | None = None  # what its pixels are, if they are no picture

    @property
    def header(self) -> FitsHeader:
        """A copy, to be changed at will."""
        return FitsHeader(self.stored_header)

    @property
    def name(self) -> str:
        return self.header.text("EXTNAME") or "without a name"

    @property
    def is_compressed(self) -> bool:
        return isinstance(self.hdu, fits.CompImageHDU)

    @property
    def has_pixels(self) -> bool:
        is_image = self.is_compressed or _is_plain_image(self.hdu)
        return is_image and len(self.hdu.shape) > 1 and min(self.hdu.shape) > 0

    @property
    def is_picture(self) -> bool:
        return self.has_pixels and not self.holds

    @property
    def page_count(self) -> int:
        return int(math.prod(self.hdu.shape[:-2]))


@frozen
class FitsSource:
    """The units of a FITS input and the stream of its bytes, from which an output is copied."""

    units: list[Unit]
    content: BinaryIO


def sign_offset(dtype: np.dtype[Any]) -> int:
    """The BZERO by which FITS stores signed bytes, and unsigned integers that are wider."""
    if dtype.kind == ("i" if dtype.itemsize == 1 else "u"):
        return -128 if dtype.itemsize == 1 else 1 << (8 * dtype.itemsize - 1)
    return 0


def other_signedness(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(f"{'u' if dtype.kind == 'i' else 'i'}{dtype.itemsize}")


def flip_sign(samples: NDArray[Any]) -> NDArray[Any]:
    """Integers as those of the other signedness, moved by half their range."""
    top_bit = np.array(1 << (8 * samples.itemsize - 1)).astype(samples.dtype)
    return (samples ^ top_bit).view(other_signedness(samples.dtype))  # type: ignore[no-any-return]


def probe(stream: BinaryIO) -> list[Unit]:
    size = size_of(stream)
    if not b"SIMPLE  =".startswith(stream.read(9)):
        raise NoReader("not a FITS file, nor any other known kind of image")
    stream.seek(0)
    try:
        hdus = list(fits.open(stream, memmap=False, do_not_scale_image_data=True))
    except OSError as error:
        is_cut = size % BLOCK or "END card" in str(error)
        raise (truncated() if is_cut else damaged("its first header is not valid")) from error
    units = []
    for hdu in hdus:
        place = hdu.fileinfo()
        end = place["datLoc"] + place["datSpan"]
        # Some programs leave out the padding after the last image.
        if (place["datLoc"] + hdu.size if _is_plain_image(hdu) else end) > size:
            raise truncated()
        stream.seek(place["hdrLoc"])
        units.append(
            Unit(hdu, stream.read(place["datLoc"] - place["hdrLoc"]), place["datLoc"], end)
        )
    stream.seek(units[-1].end)
    if (rest := stream.read(8)) and b"XTENSION".startswith(rest):  # astropy only warns of this
        raise truncated()
    kinds = iter(side_plane_kinds([unit.header for unit in units if unit.has_pixels]))
    units = [replace(unit, holds=next(kinds)) if unit.has_pixels else unit for unit in units]
    if not any(unit.is_picture for unit in units):
        held = ", ".join(dict.fromkeys(unit.holds for unit in units if unit.holds))
        raise NoReader(f"this FITS file holds no image, only {held or 'tables or spectra'}")
    return units


def read(stream: BinaryIO, max_pixels: int) -> Contents:
    units = probe(stream)
    lost = ["the FITS header with its coordinates"]
    lost += [f"the extension {unit.name} ({unit.holds})" for unit in units if unit.holds]
    if any(not unit.has_pixels and unit.end > unit.data_start for unit in units):
        lost.append("FITS extensions that are not images")
    metadata = Metadata(native=FitsSource(units, stream), native_only=tuple(lost))
    loaders: list[PageLoader] = []
    series, warnings = [], []
    for unit in units:
        if unit.has_pixels:
            check_size(unit.hdu.shape[-1], unit.hdu.shape[-2], max_pixels)
        if unit.holds:
            warnings.append(f"the extension {unit.name} holds {unit.holds}, and is not smoothed")
        elif unit.is_picture:
            check_page_count(len(loaders) + unit.page_count)
            header = _with_inherited(unit, units)
            series.append(series_of(header, tuple(unit.hdu.shape), len(loaders)))
            meaning = {
                "metadata": metadata,
                "is_per_pixel": is_per_pixel(header),
                **_mosaic(header, unit.hdu.shape, warnings),
            }
            load = loader(stream, unit, **meaning)
            loaders += [partial(load, index) for index in range(unit.page_count)]
    return Contents(loaders, series, warnings)


def _with_inherited(unit: Unit, units: list[Unit]) -> FitsHeader:
    """What a primary header without data says of the camera and the unit holds for all images."""
    header = unit.header
    if not units[0].has_pixels:
        header.cards += [card for card in units[0].header.cards if _INHERITED.match(card)]
    return header


def loader(stream: BinaryIO, unit: Unit, **meaning: Any) -> Callable[[int], Page]:
    """For the planes of `unit`, by their index. `meaning` are further fields of their pages."""
    header = unit.header
    dtype = np.dtype(TYPES[header.get("ZBITPIX" if unit.is_compressed else "BITPIX")])
    scale, zero = header.number("BSCALE", 1), header.number("BZERO", 0)
    blank = header.get("BLANK", header.get("ZBLANK"))
    nodata = int(blank) if isinstance(blank, int | float) and dtype.kind != "f" else None
    is_flipped = dtype.kind != "f" and (scale, zero) == (1, sign_offset(other_signedness(dtype)))
    if is_flipped:
        nodata = None if nodata is None else nodata + int(zero)
    elif (scale, zero) != (1, 0):
        meaning["rescale"] = rescale_of(scale, zero)

    def load(index: int) -> Page:
        pixels = _samples(stream, unit, dtype, index)
        return Page(flip_sign(pixels) if is_flipped else pixels, nodata=nodata, **meaning)

    return load


def _samples(stream: BinaryIO, unit: Unit, dtype: np.dtype[Any], index: int) -> NDArray[Any]:
    shape = unit.hdu.shape
    if not unit.is_compressed:
        offset = unit.data_start + index * math.prod(shape[-2:]) * dtype.itemsize
        return read_array(stream, offset, shape[-2:], dtype)
    place = map(int, np.unravel_index(index, shape[:-2]))
    pixels: NDArray[Any] = unit.hdu.section[(*place, slice(None), slice(None))]
    return pixels.astype(dtype.newbyteorder("=")).reshape(shape[-2:])


def _mosaic(header: FitsHeader, shape: tuple[int, ...], warnings: list[str]) -> dict[str, Any]:
    """The fields of a page that name its mosaic.

    Cameras state the pattern from the top row, which ROWORDER may say is stored last.
    """
    colours = header.text("BAYERPAT") or header.text("COLORTYP")
    if shape[-3:-2] == (3,):  # demosaiced by a program that left the card
        return {}
    offsets = (header.get(f"{axis}BAYROFF") for axis in "YX")
    rows, columns = (int(offset) if isinstance(offset, int | float) else 0 for offset in offsets)
    rows += shape[-2] - 1 if header.text("ROWORDER") == "BOTTOM-UP" else 0
    if pattern := pattern_of(colours, rows=rows, columns=columns):
        return {"bayer": pattern}
    if not re.fullmatch("[RGBCMYW]{4,}", colours):
        return {}
    if len(colours) not in _PERIODS:
        warnings.append(f"its colour filters ({colours}) form no known cell, and are taken as grey")
        return {}
    return {"other_mosaic": Mosaic(_PERIODS[len(colours)], "a colour mosaic")}


def _is_plain_image(hdu: Any) -> bool:
    is_image = isinstance(hdu, fits.PrimaryHDU | fits.ImageHDU)
    return is_image and not isinstance(hdu, fits.CompImageHDU | fits.GroupsHDU)
