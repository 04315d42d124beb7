"""OME-XML, edited as text: it can run to many megabytes, and all the rest stays byte for byte."""

import html
import re
from collections.abc import Mapping
from typing import NamedTuple

from tl1cli.formats.embedded.metadata import Revision


class LinkedFile(NamedTuple):
    """A file that OME-XML refers to, which holds some of the planes or all of the metadata."""

    name: str
    uuid: str


def _element(name: bytes) -> re.Pattern[bytes]:
    """Group 1 holds an element's attributes, and group 2 its content."""
    tag, attributes = rb"(?:\w+:)?" + name, rb"""((?:\s+[\w:.-]+\s*=\s*(?:"[^"]*"|'[^']*'))*+)"""
    return re.compile(rb"<%b%b\s*(?:/>|>(.*?)(?:</%b\s*>|\Z))" % (tag, attributes, tag), re.S)


IMAGE, PIXELS, CHANNEL, TIFF_DATA = map(_element, (b"Image", b"Pixels", b"Channel", b"TiffData"))
_UUID, _BINARY_ONLY, _IMAGE_REF = map(_element, (b"UUID", b"BinaryOnly", b"ImageRef"))
_PLANE_HASH, _REGION, _REGION_REF = map(_element, (b"HashSHA1", b"ROI", b"ROIRef"))
_ROOT = re.compile(rb"<(?:\w+:)?OME(\s[^>]*)>")
_ATTRIBUTE = re.compile(rb"""\s+([\w:.-]+)\s*=\s*(["'])(.*?)\2""", re.S)


def is_ome(text: bytes) -> bool:
    return text.rstrip().endswith(b"OME>")


def attributes(element: re.Match[bytes] | None) -> dict[str, str]:
    found = _ATTRIBUTE.findall(element[1]) if element else []
    return {key.decode(): html.unescape(value.decode(errors="replace")) for key, _, value in found}


def link_in(text: bytes) -> LinkedFile | None:
    """The link of one TiffData element. Without one, its planes are in the file itself."""
    element = _UUID.search(text)
    return _link(element) if element else None


def plane_links(xml: bytes) -> list[LinkedFile]:
    return list(dict.fromkeys(map(_link, _UUID.finditer(xml))))


def metadata_file(xml: bytes) -> str | None:
    """The master or companion file, if this XML only points there."""
    return attributes(_BINARY_ONLY.search(xml)).get("MetadataFile")


def own_uuid(xml: bytes) -> str | None:
    """Micro-Manager does not state it, but a file that links to one file links to itself."""
    if stated := attributes(_ROOT.search(xml)).get("UUID"):
        return stated
    links = plane_links(xml)
    return links[0].uuid if len(links) == 1 else None


def for_tiff(xml: bytes, revision: Revision) -> bytes:
    """The description of a TIFF output; empty if nothing in it would be true."""
    links = plane_links(xml)
    if len(links) == 1 and links[0].name not in revision.links:
        xml = _UUID.sub(b"", xml)  # a file that stands alone needs no name, and can be renamed
    elif own := own_uuid(xml):
        nameless = {link for link in links if link.uuid == own and link.name not in revision.links}
        xml = _UUID.sub(lambda uuid: b"" if _link(uuid) in nameless else uuid[0], xml)
    return revised(xml, revision)


def revised(xml: bytes, revision: Revision) -> bytes:
    xml = _PLANE_HASH.sub(b"", _relinked(xml, revision))
    if revision.enlargement > 1 and _REGION.search(xml):
        revision.report_dropped(["regions of interest"])
        xml = _REGION_REF.sub(b"", _REGION.sub(b"", xml))
    return PIXELS.sub(lambda pixels: _with(pixels, _pixels_changes(pixels, revision)), xml)


def _link(element: re.Match[bytes]) -> LinkedFile:
    uuid = (element[2] or b"").strip().decode(errors="replace")
    return LinkedFile(attributes(element).get("FileName", ""), uuid)


def _relinked(xml: bytes, revision: Revision) -> bytes:
    """With the names of the outputs, and without the links that have none to lead to."""
    names = revision.links
    if (master := metadata_file(xml)) is not None:
        if master in names:
            return _BINARY_ONLY.sub(lambda link: _with(link, {"MetadataFile": names[master]}), xml)
        revision.report_dropped([f"the OME link to the missing file {master!r}"])
        return b""
    if any(link.name not in names for link in plane_links(xml)):
        revision.report_dropped(["OME links to files that are missing"])
        xml = _without_missing_planes(xml, names)
    return _UUID.sub(lambda link: _with(link, {"FileName": names[_link(link).name]}), xml)


def _without_missing_planes(xml: bytes, names: Mapping[str, str]) -> bytes:
    gone = set()

    def planes(element: re.Match[bytes]) -> bytes:
        link = link_in(element[0])
        return element[0] if link is None or link.name in names else b""

    def image(element: re.Match[bytes]) -> bytes:
        rest = TIFF_DATA.sub(planes, element[0])
        if rest == element[0] or TIFF_DATA.search(rest):
            return rest
        gone.add(attributes(element).get("ID"))
        return b""

    xml = IMAGE.sub(image, xml)
    xml = _IMAGE_REF.sub(lambda ref: b"" if attributes(ref).get("ID") in gone else ref[0], xml)
    is_usable = IMAGE.search(xml) and all(link.name in names for link in plane_links(xml))
    return xml if is_usable else b""


def _pixels_changes(pixels: re.Match[bytes], revision: Revision) -> dict[str, str | None]:
    changes: dict[str, str | None] = {"BigEndian": "false"}  # as every OME output is written
    if new_type := revision.new_type:
        name = type_name(new_type)
        changes |= {"Type": name, "PixelType": name, "SignificantBits": None}
    if (factor := revision.enlargement) > 1:
        for key, value in attributes(pixels).items():
            if key in ("SizeX", "SizeY") and value.isdecimal():
                changes[key] = str(int(value) * factor)
            elif key in ("PhysicalSizeX", "PhysicalSizeY"):
                size = number(value)
                changes[key] = repr(size / factor) if size else None
    return changes


def type_name(numpy_name: str) -> str:
    return {"bool": "bit", "float32": "float", "float64": "double"}.get(numpy_name, numpy_name)


def number(text: str | None) -> float | None:
    """A size above zero, if the text is one."""
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if 0 < value < float("inf") else None


def _with(element: re.Match[bytes], changes: Mapping[str, str | None]) -> bytes:
    """The element with new values for those of the attributes that it has; None removes one."""

    def changed(attribute: re.Match[bytes]) -> bytes:
        if (key := attribute[1].decode()) not in changes:
            return attribute[0]
        if (value := changes[key]) is None:
            return b""
        # Bio-Formats does not read numeric character references.
        value = html.escape(value, quote=False).replace('"', "&quot;")
        return f' {key}="{value}"'.encode(errors="surrogateescape")

    start, end = (position - element.start() for position in element.span(1))
    return element[0][:start] + _ATTRIBUTE.sub(changed, element[1]) + element[0][end:]
