"""Gives pages from another format their axes and voxel size, in the first dialect that fits.

ImageJ's is the most widely read. OME holds more types and orders, and tifffile's any array.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tl1cli.formats.common.page import Colour, Page
from tl1cli.formats.common.series import UNKNOWN, Series
from tl1cli.formats.common.target import Target
from tl1cli.formats.embedded import new_ome
from tl1cli.formats.embedded.ifd import Directory
from tl1cli.formats.embedded.metadata import Resolution
from tl1cli.formats.tiff import tags
from tl1cli.formats.tiff.find_series import IMAGEJ_AXES
from tl1cli.formats.tiff.tags import Tag

_IMAGEJ_TYPES = {("grey", "uint8"), ("grey", "uint16"), ("grey", "float32"), ("rgb", "uint8")}


class Outline(NamedTuple):
    """A page that has been written."""

    directory: Directory
    shape: tuple[int, ...]  # (H, W) or (H, W, samples)
    type: str
    colour: Colour
    bits: int | None  # that are significant

    @classmethod
    def of(cls, page: Page, directory: Directory) -> "Outline":
        count = page.channels + (page.alpha is not None)
        shape = page.pixels.shape[:2] + ((count,) if count > 1 else ())
        type = "bool" if page.bilevel else page.pixels.dtype.name
        bits = page.significant_bits if page.pixels.dtype.kind == "u" else None
        # Sums of frames can exceed the depth that a file states.
        bits = bits and min(
            max(bits, int(page.pixels.max()).bit_length()), 8 * page.pixels.itemsize
        )
        return cls(directory, shape, type, page.colour, bits)


def describe(pages: Sequence[Outline], target: Target) -> None:
    if not any(
        series.voxel_size or series.axes.strip(UNKNOWN) or series.axes[1:]
        for series in target.series
    ):
        return
    every = target.series
    firsts = [pages[series.pages[0]] for series in every]
    if len(every) == 1 and not every[0].name and _fits_imagej(every[0], pages):
        _add(pages[0], _imagej(every[0], pages[0]))
        for page in pages:
            _set_resolution(page, every[0], in_own_unit=True)
        return
    if all(_fits_ome(series, pages) for series in every):
        _add(pages[0], new_ome.document(_ome_image(series, pages) for series in every))
    elif all(_is_run(series) and _are_alike(series, pages) for series in every):
        for series, first in zip(every, firsts, strict=True):
            _add(first, _shaped(series, first))
    else:
        target.report_dropped(["the axes of the stack"])
    for series in every:
        for index in series.pages:
            _set_resolution(pages[index], series, in_own_unit=False)


def _add(page: Outline, text: str) -> None:
    page.directory.set_text(Tag.DESCRIPTION, text.encode(), *page.directory.texts(Tag.DESCRIPTION))


def _set_resolution(page: Outline, series: Series, *, in_own_unit: bool) -> None:
    if size := series.voxel_size:
        in_cm = size.unit is not None and not in_own_unit and size.in_unit("cm").x > 1e-9
        size = size.in_unit("cm") if in_cm else size
        tags.set_resolution(
            page.directory, Resolution(1 / size.x, 1 / size.y, "cm" if in_cm else None)
        )


def _long_axes(series: Series) -> dict[str, int]:
    return {axis: series.length(axis) for axis in series.axes if series.length(axis) > 1}


def _is_run(series: Series) -> bool:
    return list(series.pages) == list(range(series.pages[0], series.pages[-1] + 1))


def _are_alike(series: Series, pages: Sequence[Outline]) -> bool:
    return len({pages[index][1:4] for index in series.pages}) == 1


def _fits_imagej(series: Series, pages: Sequence[Outline]) -> bool:
    first, axes = pages[0], "".join(_long_axes(series))
    in_order = axes == "".join(axis for axis in IMAGEJ_AXES if axis in axes)
    is_plain = first.shape[2:] == ((3,) if first.colour == "rgb" else ())
    is_held = is_plain and (first.colour, first.type) in _IMAGEJ_TYPES
    return (
        is_held
        and (in_order or series.axes == UNKNOWN)
        and _is_run(series)
        and _are_alike(series, pages)
    )


def _fits_ome(series: Series, pages: Sequence[Outline]) -> bool:
    is_held = pages[series.pages[0]].type in new_ome.TYPES and _are_alike(series, pages)
    return is_held and UNKNOWN not in _long_axes(series)


def _calibration(series: Series) -> dict[str, Any]:
    size = series.voxel_size
    entries = {"unit": size and size.unit, "spacing": size and size.z, "finterval": series.interval}
    return {key: value for key, value in entries.items() if value}


def _imagej(series: Series, first: Outline) -> str:
    lengths = {IMAGEJ_AXES[a]: n for a, n in reversed(_long_axes(series).items()) if a != UNKNOWN}
    entries = {"ImageJ": "1.11a", "images": len(series.pages), **lengths}
    if len(lengths) > 1 or "channels" in lengths:
        entries |= {"hyperstack": "true"} | (
            {"mode": "grayscale"} if first.colour == "grey" else {}
        )
    return "".join(f"{key}={value}\n" for key, value in (entries | _calibration(series)).items())


def _shaped(series: Series, first: Outline) -> str:
    axes = series.axes + "YXS"[: len(first.shape)]
    return json.dumps(
        {"shape": [*series.shape, *first.shape], "axes": axes, **_calibration(series)}
    )


def _ome_image(series: Series, pages: Sequence[Outline]) -> new_ome.OmeImage:
    first = pages[series.pages[0]]
    long_axes = _long_axes(series)
    lengths = {axis: 1 for axis in IMAGEJ_AXES if axis not in long_axes} | long_axes
    runs = [{"IFD": series.pages[0], "PlaneCount": len(series.pages)}]
    if not _is_run(series):
        runs = []
        for page, place in zip(series.pages, np.ndindex(*lengths.values()), strict=True):
            firsts = {f"First{axis}": index for axis, index in zip(lengths, place, strict=True)}
            runs.append({**firsts, "IFD": page, "PlaneCount": 1})
    return new_ome.OmeImage(
        series=series,
        lengths=lengths,
        plane=first.shape,
        type=first.type,
        bits=max(pages[index].bits or 0 for index in series.pages),
        is_big_endian=first.directory.order == ">",
        data="".join(new_ome.element("TiffData", run) for run in runs),
    )
