"""Finds the planes of a TIFF file, and refuses what must not be decoded."""

from dataclasses import dataclass, field, replace
from typing import BinaryIO

import tifffile

from tl1cli.errors import ImageError
from tl1cli.formats.common.checks import check_page_count, check_size, damaged, size_of, truncated
from tl1cli.formats.common.kinds import RAW, unsupported
from tl1cli.formats.embedded.ifd import Directory, IfdCodec
from tl1cli.formats.embedded.metadata import Resolution
from tl1cli.formats.tiff import byte_order, description, micro_manager, tags
from tl1cli.formats.tiff.find_series import Form, Start, find_series, ome_page_count
from tl1cli.formats.tiff.tags import Photometric, Tag, WholeFile

_RAW_PHOTOMETRICS = (Photometric.CFA, 34892)  # the second is linear raw
_LOG_PHOTOMETRICS = (32844, 32845)
_SCANIMAGE_MARK = b"\x01\x03\x03\x07"
_REDUCED = 1  # a bit of the subfile type


@dataclass
class Plane:
    """Where one page is. The directory is read again later, so a long stack costs little."""

    index: int  # of its directory in the file
    offset: int
    number: int = 0  # among the planes that share the directory
    masks: list["Plane"] = field(default_factory=list)


class TiffSurvey:
    """The planes, series and warnings that one walk along a TIFF file's directories finds."""

    def __init__(self, stream: BinaryIO, max_pixels: int) -> None:
        self._stream = stream
        self._max_pixels = max_pixels
        self.codec, first = IfdCodec.read_header(stream)
        self.planes: list[Plane] = []
        self.warnings: list[str] = []
        self._forms: list[Form] = []
        self._starts: dict[int, Start] = {}
        self._resolutions: dict[Form, Resolution | None] = {}
        self._is_safe_as_big_endian = True
        self._stated_pages = 0
        self._walk(first)
        self.series = find_series(self._forms, self._starts, self._resolutions)
        self.whole_file = self._whole_file()

    def _walk(self, offset: int) -> None:
        seen: set[int] = set()
        while offset:
            if offset in seen:
                raise damaged("its pages form a loop")
            plane = Plane(len(seen), offset)
            seen.add(offset)
            directory, offset = self.codec.read(self._stream, offset)
            is_cut = offset >= size_of(self._stream)
            offset = 0 if is_cut else offset
            self._check(directory)
            if self.planes and directory.number(Tag.PHOTOMETRIC) == Photometric.MASK:
                self.planes[-1].masks.append(plane)
            else:
                self._add(plane, directory, alone=not self.planes and not offset)
            if is_cut:
                self._check_none_missing()
        if not self.planes:
            raise ImageError("the TIFF file holds no image")

    def _check_none_missing(self) -> None:
        """After a link that leads past the end, which some writers leave after their last page."""
        xml = self._starts[0].descriptions.get(description.OME, b"") if 0 in self._starts else b""
        if len(self.planes) < max(self._stated_pages, ome_page_count(xml)):
            raise truncated()
        self.warnings.append(
            f"the link after page {len(self.planes)} leads past the end of the file; "
            "if there were more pages, they are lost"
        )

    def _add(self, plane: Plane, directory: Directory, *, alone: bool) -> None:
        sizes = (Tag.WIDTH, Tag.HEIGHT, Tag.SAMPLES, Tag.BITS, Tag.SAMPLE_FORMAT)
        form = Form(*(max(1, directory.number(tag)) for tag in sizes))
        texts = description.by_dialect(directory.texts(Tag.DESCRIPTION))
        first, count = len(self.planes), self._count_planes(plane, directory, form, texts, alone)
        check_page_count(first + count)
        if first:  # only tifffile describes a stack that starts further on
            texts = {name: text for name, text in texts.items() if name == description.SHAPED}
        if texts or count > 1:
            self._starts[first] = Start(texts, directory.number(Tag.DEPTH))
        stated = (
            first + description.stated_planes(texts, form.size),
            *directory.numbers(Tag.PAGE_NUMBER)[1:2],
        )
        self._stated_pages = max(self._stated_pages, *stated)
        if form not in self._resolutions:
            self._resolutions[form] = Resolution.from_tags(directory)
        self._is_safe_as_big_endian &= byte_order.is_safe_as_big_endian(directory)
        self._forms += [form] * count
        self.planes += [replace(plane, number=number, masks=[]) for number in range(count)]

    def _count_planes(
        self, plane: Plane, directory: Directory, form: Form, texts: dict[str, bytes], alone: bool
    ) -> int:
        """Most directories describe one plane; that of a very large stack may stand for all."""
        file_size = size_of(self._stream)
        if (depth := directory.number(Tag.DEPTH)) > 1:
            if depth > file_size:
                raise truncated()
            return depth
        if alone and Tag.STK_PLANES in directory.fields:
            return max(1, len(directory.numbers(Tag.STK_PLANES)) // 2)
        count = description.headless_planes(texts, form.size, alone=alone)
        if count == 1 or directory.number(Tag.COMPRESSION, 1) != 1:
            return 1
        start, plane_bytes = directory.number(Tag.STRIP_OFFSETS), max(1, form.size * form.bits // 8)
        if start + plane_bytes == file_size or start < plane.offset <= start + plane_bytes + 1:
            return 1  # a plane cut out by a program that copied the stack's description
        if start + count * plane_bytes > file_size:
            raise truncated()
        return count

    def _check(self, directory: Directory) -> None:
        if tags.NEEDED_FOR_PIXELS.intersection(directory.unreadable):
            raise truncated()
        for tag in directory.unreadable:
            name = tifffile.TIFF.TAGS.get(tag, str(tag))
            self.warnings.append(
                f"its {name} tag is damaged or past the end of the file, and is left out"
            )
        width, height = directory.number(Tag.WIDTH), directory.number(Tag.HEIGHT)
        self._refuse_raw(directory, width)
        if directory.number(Tag.PHOTOMETRIC) in _LOG_PHOTOMETRICS:
            raise unsupported("LogLuv TIFF")
        height *= max(1, directory.number(Tag.DEPTH))
        check_size(width, height, self._max_pixels, directory.number(Tag.SAMPLES))

    def _refuse_raw(self, directory: Directory, width: int) -> None:
        family = [directory]
        if directory.number(Tag.SUBFILE_TYPE) & _REDUCED:  # a preview of something else
            offsets = directory.numbers(Tag.SUB_IFDS)
            family += [self.codec.read(self._stream, offset)[0] for offset in offsets[:8]]
        for member in family:
            is_raw = member.number(Tag.PHOTOMETRIC) in _RAW_PHOTOMETRICS
            is_mosaic = member is directory and is_raw and tags.bayer_of(member)
            if (is_raw and not is_mosaic) or Tag.DNG_VERSION in member.fields:
                raise unsupported(RAW)
        if any(member.number(Tag.WIDTH) > width for member in family):
            raise unsupported("TIFF/EP (a preview, with the image in a sub-directory)")

    def _whole_file(self) -> WholeFile:
        texts = self._starts[0].descriptions if 0 in self._starts else {}
        dialects = tuple(texts)
        is_marked = micro_manager.is_marked(self._stream)
        offsets = [plane.offset for plane in self.planes]
        blocks = micro_manager.read(self._stream, offsets) if is_marked else None
        left_behind = [micro_manager.NAME] if is_marked and not blocks else []
        self._stream.seek(16)
        if self.codec.big and self._stream.read(4) == _SCANIMAGE_MARK:
            left_behind.append("ScanImage's header block")
        return WholeFile(
            dialects,
            description.imagej(texts.get(description.IMAGEJ, b"")),
            tags.bayer_of(self.codec.read(self._stream, offsets[0])[0]),
            # OME states the byte order, for all the files of a set at once.
            keeps_byte_order=self._is_safe_as_big_endian and description.OME not in dialects,
            micro_manager_blocks=blocks,
            left_behind=tuple(left_behind),
        )
