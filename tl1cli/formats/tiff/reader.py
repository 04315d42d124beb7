"""Finds the planes of a TIFF file, and refuses what must not be decoded."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, BinaryIO

import tifffile
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.checks import check_size, damaged, size_of, truncated
from tl1cli.formats.detect import RAW, unsupported
from tl1cli.formats.ifd import Directory, Layout
from tl1cli.formats.page import Page, PageLoader
from tl1cli.formats.samples import read_array
from tl1cli.formats.tiff import description, tags
from tl1cli.formats.tiff.decoder import decode
from tl1cli.formats.tiff.interpret import to_page
from tl1cli.formats.tiff.tags import Photometric, Tag

_RAW_PHOTOMETRICS = (32803, 34892)  # colour filter array, linear raw
_LOG_PHOTOMETRICS = (32844, 32845)
_REDUCED = 1  # a bit of the subfile type


@dataclass
class _Plane:
    """Where one page is. The directory is read again later, so a long stack costs little."""

    index: int  # of its directory in the file
    offset: int
    number: int = 0  # among the planes that share the directory
    masks: list["_Plane"] = field(default_factory=list)


def read(stream: BinaryIO, max_pixels: int) -> list[PageLoader]:
    reader = _Reader(stream, max_pixels)
    return [partial(reader.load, plane) for plane in reader.planes]


class _Reader:
    def __init__(self, stream: BinaryIO, max_pixels: int) -> None:
        self._stream = stream
        self._max_pixels = max_pixels
        self._layout, first = Layout.read_header(stream)
        self._dialect: str | None = None
        self.planes = self._find_planes(first)
        stream.seek(0)
        self._file = tifffile.TiffFile(stream, is_scanimage=False)
        self._volume: tuple[int, NDArray[Any]] | None = None

    def _find_planes(self, offset: int) -> list[_Plane]:
        planes: list[_Plane] = []
        seen: set[int] = set()
        while offset:
            if offset in seen:
                raise damaged("its pages form a loop")
            plane = _Plane(len(seen), offset)
            seen.add(offset)
            directory, offset = self._layout.read(self._stream, offset)
            self._check(directory)
            if not planes:
                self._dialect = description.dialect_of(directory.text(Tag.DESCRIPTION))
            elif directory.number(Tag.PHOTOMETRIC) == Photometric.MASK:
                planes[-1].masks.append(plane)
                continue
            count = self._count_planes(directory, plane.offset, alone=not planes and not offset)
            planes += [replace(plane, number=number, masks=[]) for number in range(count)]
        if not planes:
            raise ImageError("the TIFF file holds no image")
        return planes

    def _count_planes(self, directory: Directory, offset: int, *, alone: bool) -> int:
        """Most directories describe one plane; that of a very large stack may stand for all."""
        file_size = size_of(self._stream)
        if (depth := directory.number(Tag.DEPTH)) > 1:
            if depth > file_size:
                raise truncated()
            return depth
        if alone and Tag.STK_PLANES in directory.fields:
            return max(1, len(directory.numbers(Tag.STK_PLANES)) // 2)
        size = directory.number(Tag.WIDTH) * directory.number(Tag.HEIGHT)
        size *= max(1, directory.number(Tag.SAMPLES))
        count = description.headless_planes(directory.text(Tag.DESCRIPTION), size, alone=alone)
        if count == 1 or directory.number(Tag.COMPRESSION, 1) != 1:
            return 1
        start = directory.number(Tag.STRIP_OFFSETS)
        plane_bytes = max(1, size * directory.number(Tag.BITS, 1) // 8)
        if start + plane_bytes == file_size or start < offset <= start + plane_bytes + 1:
            return 1  # a plane cut out by a program that copied the stack's description
        if start + count * plane_bytes > file_size:
            raise truncated()
        return count

    def _check(self, directory: Directory) -> None:
        width, height = directory.number(Tag.WIDTH), directory.number(Tag.HEIGHT)
        self._refuse_raw(directory, width)
        if directory.number(Tag.PHOTOMETRIC) in _LOG_PHOTOMETRICS:
            raise unsupported("LogLuv TIFF")
        check_size(width, height * max(1, directory.number(Tag.DEPTH)), self._max_pixels)

    def _refuse_raw(self, directory: Directory, width: int) -> None:
        family = [directory]
        if directory.number(Tag.SUBFILE_TYPE) & _REDUCED:  # a preview of something else
            offsets = directory.numbers(Tag.SUB_IFDS)
            family += [self._layout.read(self._stream, offset)[0] for offset in offsets[:8]]
        for member in family:
            is_raw = member.number(Tag.PHOTOMETRIC) in _RAW_PHOTOMETRICS
            if is_raw or Tag.DNG_VERSION in member.fields:
                raise unsupported(RAW)
        if any(member.number(Tag.WIDTH) > width for member in family):
            raise unsupported("TIFF/EP (a preview, with the image in a sub-directory)")

    def load(self, plane: _Plane) -> Page:
        directory, _ = self._layout.read(self._stream, plane.offset)
        page = self._page(plane)
        samples = self._samples(page, plane)
        if plane.number:  # what describes the whole stack stays with its first plane
            directory = directory.without([Tag.DESCRIPTION, *tags.IMAGEJ])
        masks = [
            (
                tags.descriptive(self._layout.read(self._stream, mask.offset)[0]),
                self._samples(self._page(mask), mask)[0, :, :, 0],
            )
            for mask in plane.masks
        ]
        return to_page(samples, page, directory, self._dialect, masks)

    def _page(self, plane: _Plane) -> tifffile.TiffPage:
        return self._file.pages[plane.index].aspage()

    def _samples(self, page: tifffile.TiffPage, plane: _Plane) -> NDArray[Any]:
        """One plane, as (separate samples, H, W, interleaved samples)."""
        if page.imagedepth > 1:  # its tiles span planes, so a volume is decoded once and whole
            if self._volume is None or self._volume[0] != plane.index:
                self._volume = plane.index, decode(page, self._stream)
            return self._volume[1][:, plane.number]
        if plane.number == 0:
            return decode(page, self._stream)[:, 0]
        if not page.is_final or page.dtype is None:
            raise unsupported("compressed single-directory TIFF stack")
        offset = page.dataoffsets[0] + plane.number * page.nbytes
        dtype = page.dtype.newbyteorder(self._file.byteorder)
        return read_array(self._stream, offset, page.shaped, dtype)[:, 0]
