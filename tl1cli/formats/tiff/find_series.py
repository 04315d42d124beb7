"""How the pages of a TIFF file form stacks, by what ImageJ, OME or tifffile wrote about them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from tl1cli.formats.common.checks import MAX_PAGES
from tl1cli.formats.common.series import (
    CHANNEL,
    DEPTH,
    METRES,
    TIME,
    UNKNOWN,
    LengthUnit,
    Series,
    VoxelSize,
)
from tl1cli.formats.embedded import ome
from tl1cli.formats.embedded.metadata import Resolution
from tl1cli.formats.tiff import description

IMAGEJ_AXES = {TIME: "frames", DEPTH: "slices", CHANNEL: "channels"}
_VIEWS = "AMPR"  # tifffile's letters for angles, mosaic tiles, phases and regions
_MALFORMED = (ValueError, KeyError, OverflowError)
# Micro and angstrom each have two signs in Unicode, and ImageJ writes them as escapes.
_SPELLINGS: dict[LengthUnit, tuple[str, ...]] = {
    "m": ("meter", "metre"),
    "cm": (),
    "mm": (),
    "um": ("\u00b5m", "\u03bcm", "\\u00b5m", "\u00e2\u00b5m", "micron", "microns", "micrometer"),
    "nm": ("nanometer",),
    "angstrom": ("\u00e5", "\\u00c5", "\\u212b"),
}
_LENGTHS: dict[str, tuple[LengthUnit, float]] = {
    **{name: (unit, 1) for unit, names in _SPELLINGS.items() for name in (unit, *names)},
    **dict.fromkeys(("in", "inch"), ("mm", 25.4)),
    "pm": ("angstrom", 0.01),
}
_SECONDS = {"ns": 1e-9, "us": 1e-6, "\u00b5s": 1e-6, "ms": 1e-3, "msec": 1e-3, "s": 1, "sec": 1}
_SECONDS |= {"second": 1, "seconds": 1, "min": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400}


class Start(NamedTuple):
    """The first page of a stack, whose directory describes all of it."""

    descriptions: Mapping[str, bytes]  # by dialect
    depth: int  # of a directory that holds a volume


class Form(NamedTuple):
    """What the pages of a series have in common."""

    width: int
    height: int
    samples: int
    bits: int
    sample_format: int

    @property
    def size(self) -> int:
        return self.width * self.height * self.samples


def find_series(
    forms: Sequence[Form],
    starts: Mapping[int, Start],
    resolutions: Mapping[Form, Resolution | None],
) -> list[Series]:
    """Descriptions that do not fit the pages are passed over: editors copy them blindly."""
    found, free = [], set(range(len(forms)))
    for first, start in starts.items():
        with suppress(*_MALFORMED):
            for series in _described(first, start, forms, resolutions[forms[first]]):
                pages = set(series.pages)
                is_own = len(pages) == len(series.pages) and pages <= free
                if is_own and len({forms[page] for page in pages}) == 1:
                    found.append(series)
                    free -= pages
    alike = defaultdict(list)
    for page in sorted(free):
        alike[forms[page]].append(page)
    for form, members in alike.items():
        found.append(
            Series(members, UNKNOWN, (len(members),), _calibration({}, resolutions[form])[0])
        )
    return sorted(found, key=lambda series: series.pages[0])


def ome_page_count(xml: bytes) -> int:
    """How many pages a file with this description should have."""
    with suppress(*_MALFORMED):
        return max(max(series.pages) for series in _ome(xml, MAX_PAGES)) + 1
    return 0


def _described(
    first: int, start: Start, forms: Sequence[Form], resolution: Resolution | None
) -> Iterator[Series]:
    """The candidates, best first."""
    texts = start.descriptions
    if first == 0 and description.OME in texts:
        yield from _ome(texts[description.OME], len(forms))
    if description.SHAPED in texts:
        entries = description.shaped(texts[description.SHAPED])
        shape, axes = entries["shape"], str(entries.get("axes", ""))
        outer = [n for n in range(len(shape)) if math.prod(shape[n:]) == forms[first].size]
        if outer and 0 < (count := math.prod(shape[: outer[-1]])) <= len(forms):
            axes = axes.upper() if len(axes) == len(shape) else UNKNOWN * len(shape)
            pages, inner = range(first, first + count), outer[-1]
            yield _series(pages, axes[:inner], shape[:inner], *_calibration(entries, resolution))
    if first == 0 and description.IMAGEJ in texts:
        entries = description.imagej(texts[description.IMAGEJ])
        axes, shape = "".join(IMAGEJ_AXES), [int(entries.get(k, 1)) for k in IMAGEJ_AXES.values()]
        if math.prod(shape) != len(forms):
            axes, shape = UNKNOWN, [len(forms)]
        yield _series(range(len(forms)), axes, shape, *_calibration(entries, resolution))
    if start.depth > 1:
        pages = range(first, first + start.depth)
        yield _series(pages, DEPTH, [start.depth], *_calibration({}, resolution))


def _series(
    pages: Sequence[int],
    axes: str,
    shape: Sequence[int],
    voxel_size: VoxelSize | None,
    interval: float | None,
) -> Series:
    """Without the axes of length one, and with only the letters that a `Series` knows."""
    kept = [
        (axis if axis in IMAGEJ_AXES and axes.count(axis) == 1 else UNKNOWN, length)
        for axis, length in zip(axes, shape, strict=True)
        if length != 1
    ]
    if any(length < 1 for length in shape):
        raise ValueError("an axis is empty")
    names, lengths = zip(*kept or [(UNKNOWN, 1)], strict=True)
    has_views = any(axis in _VIEWS and length > 1 for axis, length in zip(axes, shape, strict=True))
    separate = UNKNOWN if has_views else ""
    return Series(pages, "".join(names), lengths, voxel_size, interval, separate=separate)


def _calibration(
    entries: Mapping[str, Any], resolution: Resolution | None
) -> tuple[VoxelSize | None, float | None]:
    """ImageJ keeps the size of a pixel in the resolution tags, and names their unit itself."""
    text = {key: str(value) for key, value in entries.items()}
    interval = _seconds(ome.number(text.get("finterval")), text.get("tunit", "s"))
    if resolution is None and not text.keys() & {"unit", "spacing"}:
        return None, interval
    x, y, tag_unit = resolution or Resolution(1, 1, None)
    unit = text.get("unit", "")
    sizes = [
        (ome.number(text.get("spacing")), text.get("zunit", unit or tag_unit or "")),
        (1 / y, tag_unit or text.get("yunit", unit)),
        (1 / x, tag_unit or unit),
    ]
    return _voxel_size(sizes), interval


def _ome(xml: bytes, page_count: int) -> Iterator[Series]:
    own = ome.own_uuid(xml)
    for pixels in ome.PIXELS.finditer(xml):
        stated, content = ome.attributes(pixels), pixels[2] or b""
        axes = stated["DimensionOrder"][:1:-1]
        samples = int(ome.attributes(ome.CHANNEL.search(content)).get("SamplesPerPixel", 1))
        shape = [
            max(1, int(stated[f"Size{a}"]) // (max(1, samples) if a == CHANNEL else 1))
            for a in axes
        ]
        sizes = [
            (ome.number(stated.get(f"PhysicalSize{a}")), stated.get(f"PhysicalSize{a}Unit", "um"))
            for a in "ZYX"
        ]
        step = ome.number(stated.get("TimeIncrement"))
        calibration = (
            _voxel_size(sizes),
            _seconds(step, stated.get("TimeIncrementUnit", "s")),
        )
        planes = _ome_planes(content, axes, shape, own, page_count)
        names = tuple(ome.attributes(one).get("Name", "") for one in ome.CHANNEL.finditer(content))
        for pages, lengths in _grids(planes, shape):
            yield _series(pages, axes, lengths, *calibration).with_channel_names(names)


def _ome_planes(
    content: bytes, axes: str, shape: list[int], own: str | None, page_count: int
) -> dict[int, int]:
    """For each of an image's planes that is in this file, its page."""
    planes: dict[int, int] = {}
    for element in ome.TIFF_DATA.finditer(content):
        if (link := ome.link_in(element[0])) and link.uuid != own:
            continue
        stated = ome.attributes(element)
        page = int(stated.get("IFD", 0))
        count = int(stated.get("PlaneCount", stated.get("NumPlanes", int("IFD" in stated))))
        plane = int(np.ravel_multi_index([int(stated.get(f"First{a}", 0)) for a in axes], shape))
        pages = range(page, page_count)[: count or None]
        planes.update(zip(range(plane, math.prod(shape)), pages, strict=False))
    return planes


def _grids(planes: dict[int, int], shape: list[int]) -> Iterator[tuple[list[int], list[int]]]:
    """Pages that fill an array, and its shape. A recording that was stopped early gives several."""
    order = sorted(planes)
    places = np.array(np.unravel_index(np.array(order, int), shape))
    lengths = [len(np.unique(along)) for along in places]
    if math.prod(lengths) == len(order):
        yield [planes[plane] for plane in order], lengths
    elif order:
        outer = places[next(axis for axis, length in enumerate(lengths) if length > 1)]
        last = int(np.argmax(outer == outer[-1]))
        for run in order[:last], order[last:]:
            yield from _grids({plane: planes[plane] for plane in run}, shape)


def _voxel_size(steps: Sequence[tuple[float | None, str]]) -> VoxelSize | None:
    """From the steps along z, y and x, each with the name of its unit."""
    known = [_LENGTHS.get(name.lower()) for _, name in steps]
    if (common := known[-1]) is None:
        return VoxelSize.checked(steps[0][0], steps[1][0], steps[2][0])
    z, y, x = (
        step * unit[1] * (METRES[unit[0]] / METRES[common[0]]) if step and unit else None
        for (step, _), unit in zip(steps, known, strict=True)
    )
    return VoxelSize.checked(z, y, x, common[0])


def _seconds(time: float | None, unit: str) -> float | None:
    return time * _SECONDS[unit] if time and unit in _SECONDS else None
