"""Finds the images in a store, with their axes and levels."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from tl1cli.errors import ImageError
from tl1cli.formats.common.checks import MAX_PAGES, check_page_count, check_size, damaged
from tl1cli.formats.common.kinds import NoReader
from tl1cli.formats.common.series import (
    CHANNEL,
    DEPTH,
    TIME,
    UNKNOWN,
    LengthUnit,
    Series,
    VoxelSize,
)
from tl1cli.formats.science.zarr.level import ZarrLevel
from tl1cli.frozen import frozen

LENGTH_UNITS: dict[str, LengthUnit] = {
    "meter": "m",
    "centimeter": "cm",
    "millimeter": "mm",
    "micrometer": "um",
    "nanometer": "nm",
    "angstrom": "angstrom",
}
_SECONDS = {"microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "minute": 60, "hour": 3600}
_AXES = {"time": TIME, "channel": CHANNEL, "space": DEPTH}
_TYPES_BY_NAME = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_VERSIONS = ("0.4", "0.5")


@frozen
class Multiscale:
    """One image at full resolution, and the smaller copies of it."""

    group: str
    full: ZarrLevel
    reductions: tuple[tuple[ZarrLevel, ZarrLevel], ...]  # each smaller level, after its source
    series: Series

    @property
    def levels(self) -> list[ZarrLevel]:
        return [self.full, *(smaller for _, smaller in self.reductions)]

    def check_size(self, max_pixels: int) -> None:
        check_size(self.full.shape[-1], self.full.shape[-2], max_pixels)
        check_page_count(self.series.pages[-1] + 1)
        if math.prod(self.full.chunks) > max(max_pixels, 2**31):
            raise damaged(f"it claims chunks of {self.full.chunks}")


def ome_attributes(group: Any) -> Any:
    attributes = group.attrs.asdict()
    return attributes.get("ome", attributes)


def images_in(store: Path) -> list[Multiscale]:
    """Every image but the labels. Their series count pages through the whole store."""
    if not (images := _images(store, labels=False)):
        raise NoReader("this Zarr store holds no OME-Zarr image, or only labels")
    return images


def labels_in(store: Path) -> list[Multiscale]:
    return _images(store, labels=True)


def _images(store: Path, *, labels: bool) -> list[Multiscale]:
    images: dict[str, Multiscale] = {}
    pages = 0
    try:
        for group in _groups(store, zarr.open(store, mode="r", use_consolidated=False)):
            attributes = ome_attributes(group)
            is_label = "image-label" in attributes or "labels" in group.path.split("/")
            for entry in attributes.get("multiscales", []) if is_label == labels else ():
                image = _multiscale(store, group, entry, pages)
                if same := images.get(image.full.path):  # another pyramid over the same array
                    image = replace(same, reductions=same.reductions + image.reductions)
                else:
                    pages += len(image.series.pages)
                images[image.full.path] = image
    except json.JSONDecodeError as error:
        raise ImageError(f"the store's metadata is truncated or damaged: {error}") from error
    return list(images.values())


def _groups(store: Path, node: Any, role: str = "", owed: Mapping[str, str] = {}) -> Iterator[Any]:
    """`node` and the groups below it. zarr passes over a folder that has lost its metadata.

    `role` is the attribute that `node` must have, and `owed` the same for paths below it.
    """
    if not isinstance(node, zarr.Group):
        return
    attributes = ome_attributes(node)
    if role and not attributes.get(role):
        raise _incomplete(f"{node.path} has no {role} metadata")
    yield node
    owed = {**owed, **_members(store / node.path, attributes)}
    children = dict(node.groups())
    for path in owed:
        if (name := path.partition("/")[0]) not in children:
            raise _incomplete(f"{Path(node.path, name)} is missing, or has lost its metadata")
    for name, child in sorted(children.items()):
        below = {p.partition("/")[2]: r for p, r in owed.items() if p.startswith(f"{name}/")}
        yield from _groups(store, child, owed.get(name, ""), below)


def _members(folder: Path, attributes: Any) -> dict[str, str]:
    """The groups that a plate, a well or a collection must have, and the attribute of each."""
    if "plate" in attributes:
        return {well["path"]: "well" for well in attributes["plate"].get("wells", [])}
    if "well" in attributes:
        return {field["path"]: "multiscales" for field in attributes["well"].get("images", [])}
    if "bioformats2raw.layout" in attributes and "multiscales" not in attributes:
        # Its images are numbered from 0, without a gap.
        last = max(
            (int(path.name) for path in folder.iterdir() if path.name.isdecimal()), default=-1
        )
        return dict.fromkeys(map(str, range(min(last, MAX_PAGES) + 1)), "multiscales")
    return {}


def _incomplete(cause: str) -> ImageError:
    return ImageError(f"the store is truncated or damaged: {cause}")


def _multiscale(store: Path, group: Any, entry: Any, first_page: int) -> Multiscale:
    version = ome_attributes(group).get("version") or entry.get("version") or "0.4"
    if str(version)[:3] not in _VERSIONS:
        raise NoReader(f"OME-Zarr {version} is not supported, only {' and '.join(_VERSIONS)}")
    levels = [_level(store, group, dataset) for dataset in entry["datasets"]]
    full, axes = levels[0], entry["axes"]
    if any(len(level.shape) != len(axes) or len(level.scale) != len(axes) for level in levels):
        raise damaged(f"the arrays or scales of {full.path} do not have {len(axes)} axes")
    types = [axis.get("type") or _TYPES_BY_NAME.get(axis["name"].lower()) for axis in axes]
    if types[-2:] != ["space", "space"] or full.dtype.kind not in "iuf":
        raise NoReader(f"{full.dtype} data on the axes {types} is not supported")
    if not all(full.shape):
        raise ImageError(f"the image has no pixels: its shape is {full.shape}")
    letters = "".join(_AXES.get(str(kind), UNKNOWN) for kind in types[:-2])
    steps = np.multiply(full.scale, _step(entry, "scale") or 1).tolist()
    unit = LENGTH_UNITS.get(axes[-1].get("unit"))

    def length(index: int) -> float | None:
        if unit and not axes[index].get("unit") and steps[index] == 1:
            return None  # a placeholder, since every axis must have a scale
        own = VoxelSize(None, 1, steps[index], LENGTH_UNITS.get(axes[index].get("unit")))
        return own.in_unit(unit).x if unit else own.x

    z = length(letters.index(DEPTH)) if DEPTH in letters else None
    t = letters.find(TIME)
    series = Series(
        range(first_page, first_page + math.prod(full.shape[:-2])),
        letters,
        full.shape[:-2],
        VoxelSize.checked(z, length(-2), length(-1), unit),
        steps[t] * _SECONDS.get(axes[t].get("unit"), 0) or None if t >= 0 else None,
    )
    series = series.with_channel_names(_channel_names(group))
    return Multiscale(group.path, full, tuple(pairwise(levels)), series)


def _channel_names(group: Any) -> list[str]:
    """From the optional settings for viewers, whose faults are no reason to refuse a store."""
    try:
        channels = ome_attributes(group)["omero"]["channels"]
        return [str(channel.get("label") or "") for channel in channels]
    except (AttributeError, KeyError, TypeError):
        return []


def _level(store: Path, group: Any, dataset: Any) -> ZarrLevel:
    array = group.get(dataset["path"])
    if not isinstance(array, zarr.Array):
        raise _incomplete(f"it has no array {Path(group.path, dataset['path'])}")
    dtype, chunks = array.dtype.newbyteorder("="), array.chunks
    scale = _step(dataset, "scale") or (1.0,) * array.ndim
    files, translation = array.shards or chunks, _step(dataset, "translation")
    return ZarrLevel(store, array.path, array.shape, dtype, chunks, files, scale, translation)


def _step(holder: Any, kind: str) -> tuple[float, ...]:
    steps = holder.get("coordinateTransformations") or []
    return next((tuple(map(float, step[kind])) for step in steps if kind in step), ())
