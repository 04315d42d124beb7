"""OME-XML for images that came without any (the schema of June 2016)."""

import html
import re
from collections.abc import Iterable, Mapping
from typing import Any

from tl1cli.formats.common.series import CHANNEL, Series
from tl1cli.formats.embedded.ome import type_name
from tl1cli.frozen import frozen

TYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")
_UNITS = {"um": "\u00b5m", "angstrom": "\u00c5", None: "reference frame"}
_ROOT = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'


@frozen(kw_only=True)
class OmeImage:
    """What one `Image` element of an OME-XML document is made from."""

    series: Series  # for its names, steps and position
    lengths: Mapping[str, int]  # of T, C and Z, slowest first
    plane: tuple[int, ...]  # (H, W), or (H, W, samples)
    type: str  # one of `TYPES`
    bits: int | None  # that are significant
    is_big_endian: bool = False
    data: str = "<MetadataOnly/>"  # the elements that say where the planes are


def document(images: Iterable[OmeImage]) -> str:
    described = "".join(_described(number, image) for number, image in enumerate(images))
    return f'<?xml version="1.0" encoding="UTF-8"?>{_ROOT}{described}</OME>'


def element(name: str, stated: Mapping[str, Any], content: str = "") -> str:
    """Attributes that are empty are left out."""

    def quoted(value: object) -> str:
        text = re.sub(r"[\0-\x1f]", " ", str(value))  # which XML cannot hold
        return html.escape(text, quote=False).replace('"', "&quot;")

    attributes = "".join(
        f' {key}="{quoted(value)}"' for key, value in stated.items() if value != ""
    )
    return f"<{name}{attributes}>{content}</{name}>"


def _described(number: int, image: OmeImage) -> str:
    series, lengths = image.series, image.lengths
    height, width, samples = (*image.plane, 1)[:3]
    stated: dict[str, Any] = {
        "ID": f"Pixels:{number}",
        "DimensionOrder": "XY" + "".join(reversed(list(lengths))),
        "Type": type_name(image.type),
        "SignificantBits": image.bits or "",
        "BigEndian": str(image.is_big_endian).lower(),
        "SizeX": width,
        "SizeY": height,
        **{f"Size{axis}": n * (samples if axis == CHANNEL else 1) for axis, n in lengths.items()},
        "Interleaved": "true" if samples > 1 else "",
        "TimeIncrement": series.interval or "",
    }
    if size := series.voxel_size:
        unit = _UNITS.get(size.unit, size.unit)
        for axis, step in zip("ZYX", size[:3], strict=True):
            if step:
                stated |= {f"PhysicalSize{axis}": step, f"PhysicalSize{axis}Unit": unit}
    parts = [
        element(
            "Channel", {"ID": f"Channel:{number}:{c}", "Name": name, "SamplesPerPixel": samples}
        )
        for c, name in enumerate(series.channel_names or [""] * lengths[CHANNEL])
    ]
    parts.append(image.data)
    if series.position:  # on the first plane, where stitchers look for it
        plane: dict[str, Any] = {"TheZ": 0, "TheT": 0, "TheC": 0}
        for axis, value in zip("XY", series.position, strict=True):
            plane |= {f"Position{axis}": value, f"Position{axis}Unit": _UNITS["um"]}
        parts.append(element("Plane", plane))
    pixels = element("Pixels", stated, "".join(parts))
    return element("Image", {"ID": f"Image:{number}", "Name": series.name}, pixels)
