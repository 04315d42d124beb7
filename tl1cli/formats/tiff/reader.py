"""Decodes the pages of a TIFF file."""

from functools import cached_property, partial
from typing import Any, BinaryIO

import tifffile
from numpy.typing import NDArray

from tl1cli.formats.common.contents import Contents
from tl1cli.formats.common.kinds import unsupported
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.samples import read_array
from tl1cli.formats.tiff import tags
from tl1cli.formats.tiff.decoder import decode
from tl1cli.formats.tiff.interpret import has_colour, to_page
from tl1cli.formats.tiff.planes import Plane, TiffSurvey
from tl1cli.formats.tiff.tags import Photometric, Tag


def read(stream: BinaryIO, max_pixels: int) -> Contents:
    survey = TiffSurvey(stream, max_pixels)
    reader = _Reader(stream, survey)
    loaders = [partial(reader.load, plane) for plane in survey.planes]
    return Contents(loaders, survey.series, survey.warnings)


class _Reader:
    def __init__(self, stream: BinaryIO, survey: TiffSurvey) -> None:
        self._stream = stream
        self._survey = survey
        self._codec = survey.codec
        stream.seek(0)
        self._file = tifffile.TiffFile(stream, is_scanimage=False)
        self._volume: tuple[int, NDArray[Any]] | None = None

    def load(self, plane: Plane) -> Page:
        directory, _ = self._codec.read(self._stream, plane.offset)
        page = self._page(plane)
        samples = self._samples(page, plane)
        if plane.number:  # what describes the whole stack stays with its first plane
            directory = directory.without([Tag.DESCRIPTION, *tags.IMAGEJ])
        masks = [
            (
                tags.descriptive(self._codec.read(self._stream, mask.offset)[0]),
                self._samples(self._page(mask), mask)[0, :, :, 0] != 0,
            )
            for mask in plane.masks
        ]

        def uses_colour() -> bool:
            is_stack = len(self._survey.planes) > 1
            return (
                self._any_has_colour
                if is_stack
                else has_colour(directory, lambda: samples[0, ..., 0])
            )

        return to_page(samples, page, directory, self._survey.whole_file, masks, uses_colour)

    @cached_property
    def _any_has_colour(self) -> bool:
        """The palette pages of a stack must all become grey, or all RGB."""

        def indices(plane: Plane) -> NDArray[Any]:
            return self._samples(self._page(plane), plane)[0, ..., 0]

        for plane in self._survey.planes:
            directory, _ = self._codec.read(self._stream, plane.offset)
            is_palette = directory.number(Tag.PHOTOMETRIC) == Photometric.PALETTE
            if is_palette and has_colour(directory, partial(indices, plane)):
                return True
        return False

    def _page(self, plane: Plane) -> tifffile.TiffPage:
        return self._file.pages[plane.index].aspage()

    def _samples(self, page: tifffile.TiffPage, plane: Plane) -> NDArray[Any]:
        """One plane, as (separate samples, H, W, interleaved samples)."""
        if page.imagedepth > 1:  # its tiles span planes, so a volume is decoded once and whole
            if self._volume is None or self._volume[0] != plane.index:
                self._volume = plane.index, decode(page, self._stream, self._survey.warnings)
            return self._volume[1][:, plane.number]
        if plane.number == 0:
            return decode(page, self._stream, self._survey.warnings)[:, 0]
        if not page.is_final or page.dtype is None:
            raise unsupported("compressed single-directory TIFF stack")
        offset = page.dataoffsets[0] + plane.number * page.nbytes
        dtype = page.dtype.newbyteorder(self._file.byteorder)
        return read_array(self._stream, offset, page.shaped, dtype)[:, 0]
