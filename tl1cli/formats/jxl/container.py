"""The boxes around a codestream (ISO/IEC 18181-2)."""

import imagecodecs

from tl1cli.errors import ImageError
from tl1cli.formats.common import boxes, heif
from tl1cli.formats.common.boxes import Box
from tl1cli.formats.embedded.metadata import Metadata
from tl1cli.formats.jxl.header import SIGNATURE

_EXIF, _XMP = b"Exif", b"xml "
_COMPRESSED = b"brob"  # holds the name of another box, and then its content in Brotli
_MAX_BOX_BYTES = 1 << 26  # once inflated
_STRUCTURE = (b"JXL ", b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp", b"jbrd")
_LOST_BOXES = {b"jhgm": heif.GAIN_MAP, b"jumb": "content credentials (JUMBF)"}


class Container:
    def __init__(self, data: bytes) -> None:
        self._boxes = [Box(b"jxlc", data)] if data.startswith(SIGNATURE) else boxes.parse(data)

    def codestream(self) -> bytes:
        """It is in one box, or in several parts that each start with a counter."""
        parts = [box.content for box in self._boxes if box.name == b"jxlp"]
        parts.sort(key=lambda part: part[:4])
        return boxes.content_of(self._boxes, b"jxlc") or b"".join(part[4:] for part in parts)

    def exif(self) -> bytes:
        content = self._content_of(_EXIF)
        offset = int.from_bytes(content[:4])
        return content[4 + offset :]

    def xmp(self) -> bytes:
        return self._content_of(_XMP)

    def others(self) -> list[str]:
        """What to call the boxes that are not read."""
        names = dict.fromkeys(map(_name_of, self._boxes))
        return [
            _LOST_BOXES.get(name, f"the {name.decode('latin-1')!a} box")
            for name in names
            if name not in (_EXIF, _XMP, *_STRUCTURE)
        ]

    def _content_of(self, name: bytes) -> bytes:
        box = next((box for box in self._boxes if _name_of(box) == name), Box(name, b""))
        if box.name != _COMPRESSED:
            return box.content
        try:
            return bytes(imagecodecs.brotli_decode(box.content[4:], out=_MAX_BOX_BYTES))
        except imagecodecs.BrotliError as error:
            raise ImageError(
                f"its metadata is damaged, or over the limit of {_MAX_BOX_BYTES >> 20} MB"
            ) from error


def boxes_for(metadata: Metadata) -> list[Box]:
    no_offset = bytes(4)
    both = Box(_EXIF, metadata.exif and no_offset + metadata.exif), Box(_XMP, metadata.xmp)
    return [box for box in both if box.content]


def _name_of(box: Box) -> bytes:
    return box.content[:4] if box.name == _COMPRESSED else box.name
