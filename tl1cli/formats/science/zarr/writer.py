"""Writes a store: a copy of the source with new pixels, or a new one in version 0.5."""

import math
import posixpath
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from tl1cli.formats.common.page import Page
from tl1cli.formats.common.series import CHANNEL, DEPTH, TIME
from tl1cli.formats.common.target import Target
from tl1cli.formats.embedded import new_ome, ome
from tl1cli.formats.embedded.metadata import Revision
from tl1cli.formats.science.hyperstack import Hyperstack, peek
from tl1cli.formats.science.paging import write_pages
from tl1cli.formats.science.pyramid import boxes_of, measured_shifts, shrink, translation_of
from tl1cli.formats.science.zarr.multiscale import (
    LENGTH_UNITS,
    Multiscale,
    images_in,
    labels_in,
    ome_attributes,
)
from tl1cli.formats.science.zarr.reader import PAGE_AXES

_ARRAY_METADATA = ("zarr.json", ".zarray", ".zattrs")
_RGB = {"red": "FF0000", "green": "00FF00", "blue": "0000FF"}
_OME_XML = "OME/METADATA.ome.xml"
_SIDE = 1024  # of the chunks of a new store, and at most that of its smallest level


def write(folder: Path, pages: Iterator[Page], target: Target) -> None:
    first, pages = peek(pages)
    sources = first.metadata.native
    if sources and not first.retyped:
        copy_all_but_pixels(sources, folder)
        if first.enlargement > 1:
            _enlarge(folder, sources[0].full.store, first.enlargement, target)
        images = images_in(folder) if first.enlargement > 1 else placed_in(sources, folder)
        for image in images:
            own = islice(pages, len(image.series.pages))
            write_pages(image.full, PAGE_AXES, (page.pixels for page in own))
    else:
        target.report_dropped(first.metadata.native_only)
        if len(target.series) > 1 and target.series[0].name:
            _write_collection(folder, pages, target)
        else:
            stack = Hyperstack.of(pages, target)
            target.report_dropped(["the stage position"] if stack.series.position else [])
            _write_new(folder, stack, target)
        images = images_in(folder)
    for source, smaller in (pair for image in images for pair in image.reductions):
        for box in boxes_of(smaller):
            shrink(source, smaller, box)


def copy_all_but_pixels(images: Sequence[Multiscale], folder: Path) -> None:
    """Copies the store of `images` file by file, leaving out the chunks of their levels."""
    emptied = {level.store / level.path for image in images for level in image.levels}

    def copy(source: Path, destination: Path) -> None:
        destination.mkdir(exist_ok=True)
        for entry in source.iterdir():
            if source not in emptied or entry.name in _ARRAY_METADATA:
                (copy if entry.is_dir() else shutil.copyfile)(entry, destination / entry.name)

    copy(images[0].full.store, folder)


def placed_in(images: Sequence[Multiscale], folder: Path) -> list[Multiscale]:
    """The same images in the copy at `folder`, for `shrink` to put each level where it was.

    Many writers state no translation, or the same for all levels, however they made them. So the
    levels that are returned have the translation that their old content shows.
    """
    placed = []
    for image in images:
        levels = {image.full.path: replace(image.full, store=folder)}
        for source, smaller in image.reductions:
            centring = np.subtract(smaller.scale, source.scale) / 2
            offset = np.multiply(measured_shifts(source, smaller), source.scale) + centring
            translation = tuple((translation_of(levels[source.path]) + offset).tolist())
            levels[smaller.path] = replace(smaller, store=folder, translation=translation)
        pairs = tuple((levels[a.path], levels[b.path]) for a, b in image.reductions)
        placed.append(replace(image, full=levels[image.full.path], reductions=pairs))
    return placed


def _enlarge(folder: Path, source: Path, factor: int, target: Target) -> None:
    """Finer pixels over the same space, in the images and in their labels."""
    images, labels = images_in(folder), labels_in(folder)
    places = {}
    for image in images + labels:
        full = image.full
        factors = np.array([*[1] * (len(full.shape) - 2), factor, factor])
        corner = np.subtract(full.translation or 0, np.divide(full.scale, 2))
        for level in image.levels:
            array = zarr.open_array(folder / level.path, mode="r+")
            finer = level.scale / factors
            if image in labels:  # each level is its old self, with every pixel repeated
                array.resize(tuple(np.multiply(level.shape, factors).tolist()))
                places[level.path] = finer, (level.translation or 0) - (level.scale - finer) / 2
            else:
                sides = (np.multiply(full.shape, full.scale) / finer)[-2:]
                array.resize((*level.shape[:-2], *map(math.ceil, sides.round(6))))
                places[level.path] = finer, corner + finer / 2
    for level in (level for image in labels for level in image.levels):
        old = replace(level, store=source)
        for box in boxes_of(old):
            spans = (slice(span.start * factor, span.stop * factor) for span in box[-2:])
            level[(*box[:-2], *spans)] = old[box].repeat(factor, -2).repeat(factor, -1)
    if (xml := folder / _OME_XML).exists():
        revision = Revision(target.report_dropped, enlargement=factor)
        xml.write_bytes(ome.revised(xml.read_bytes(), revision))
    _place_levels(folder, images + labels, places)


def _place_levels(
    folder: Path, images: Sequence[Multiscale], places: Mapping[str, tuple[NDArray[Any], ...]]
) -> None:
    """Gives levels, by their paths, a new scale and translation."""
    for path in {image.group for image in images}:
        group: Any = zarr.open_group(folder / path, mode="r+", use_consolidated=False)
        attributes = ome_attributes(group)
        for dataset in (each for entry in attributes["multiscales"] for each in entry["datasets"]):
            place = places[posixpath.join(path, group[dataset["path"]].path)]
            dataset["coordinateTransformations"] = _transformations(*place)
        group.attrs.update({"ome": attributes} if "ome" in group.attrs else attributes)
    if zarr.open_group(folder, mode="r").metadata.consolidated_metadata:
        zarr.consolidate_metadata(folder)


def _write_collection(folder: Path, pages: Iterator[Page], target: Target) -> None:
    """A microscope's scenes, as numbered images in the layout that bioformats2raw began."""
    root = zarr.open_group(folder, mode="w", zarr_format=3)
    root.attrs["ome"] = {"version": "0.5", "bioformats2raw.layout": 3}
    paths = [str(number) for number in range(len(target.series))]
    images = []
    for path, series in zip(paths, target.series, strict=True):
        stack = Hyperstack.of(islice(pages, len(series.pages)), target, series=series)
        _write_new(folder / path, stack, target)
        images.append(_ome_image(stack))
    root.create_group("OME").attrs["ome"] = {"version": "0.5", "series": paths}
    if all(image.type in new_ome.TYPES for image in images):
        (folder / _OME_XML).write_text(new_ome.document(images), encoding="utf-8")
    else:
        target.report("the store has no OME-XML, which has no name for the type of its samples")


def _ome_image(stack: Hyperstack) -> new_ome.OmeImage:
    return new_ome.OmeImage(
        series=replace(stack.series, channel_names=tuple(name for name, _ in _labels(stack))),
        lengths=dict(zip((TIME, CHANNEL, DEPTH), stack.shape[:3], strict=True)),
        plane=stack.shape[3:],
        type=stack.dtype.name,
        bits=stack.bits,
    )


def _write_new(folder: Path, stack: Hyperstack, target: Target) -> None:
    size, interval = stack.series.voxel_size, stack.series.interval
    if size and not (size.unit or size.z) and stack.shape[2] > 1:
        # Every axis must have a scale, and only a missing unit can mark one as a placeholder.
        target.report_dropped(["the shape of the pixels"] if size.x != size.y else [])
        size = None
    unit = next((name for name, known in LENGTH_UNITS.items() if size and known == size.unit), None)
    lengths: Any = size[:3] if size else (None,) * 3
    axes = [
        ("t", "time", interval and "second", interval),
        ("c", "channel", None, None),
        *((name, "space", step and unit, step) for name, step in zip("zyx", lengths, strict=True)),
    ]
    kept = [i for i, length in enumerate(stack.shape) if length > 1 or i > 2]
    names, types, units, steps = zip(*(axes[i] for i in kept), strict=True)
    shape, full_scale = np.array(stack.shape)[kept], np.array([step or 1.0 for step in steps])
    halving = np.array([*[1] * (len(kept) - 2), 2, 2])
    group = zarr.open_group(folder, mode="w", zarr_format=3)
    datasets: list[Any] = []
    while not datasets or max(shape[-2:] / 2 ** (len(datasets) - 1)) > _SIDE:
        factors = halving ** len(datasets)
        lengths = (-(-shape // factors)).tolist()
        chunks = (*[1] * (len(kept) - 2), *(min(length, _SIDE) for length in lengths[-2:]))
        path = str(len(datasets))
        group.create_array(
            path, shape=lengths, dtype=stack.dtype, chunks=chunks, dimension_names=names
        )
        placed = _transformations(full_scale * factors, full_scale * (factors - 1) / 2)
        datasets.append({"path": path, "coordinateTransformations": placed})
    described: list[Any] = [
        {"name": name, "type": kind} | ({"unit": unit} if unit else {})
        for name, kind, unit in zip(names, types, units, strict=True)
    ]
    entry = {
        "name": stack.series.name or "image",
        "type": "mean",
        "axes": described,
        "datasets": datasets,
    }
    full: Any = group["0"]
    low, high = 0.0, 0.0
    for place, plane in stack.planes:
        full[tuple(place[i] for i in kept[:-2])] = plane
        if plane.dtype.kind == "f":
            is_finite = np.isfinite(plane)
            low = float(plane.min(initial=low, where=is_finite))
            high = float(plane.max(initial=high, where=is_finite))
    if stack.dtype.kind != "f":
        high = 2 ** (stack.bits or 8 * stack.dtype.itemsize) - 1
    channels = _channels(stack, low, high or 1)
    group.attrs["ome"] = {"version": "0.5", "multiscales": [entry], **channels}


def _channels(stack: Hyperstack, low: float, high: float) -> dict[str, Any]:
    """Their names, with the colour and window that must come with each."""
    window = {"min": low, "max": high, "start": low, "end": high}
    channels = [
        {"label": name, "color": colour, "window": window} for name, colour in _labels(stack)
    ]
    return {"omero": {"channels": channels}} if channels else {}


def _labels(stack: Hyperstack) -> list[tuple[str, str]]:
    """The name and colour of each channel, if they have names. RGB is three channels."""
    names = stack.series.channel_names
    colours = _RGB if stack.shape[1] == len(_RGB) * len(names) else {"": "FFFFFF"}
    return [
        (f"{name} {band}".strip(), colour) for name in names for band, colour in colours.items()
    ]


def _transformations(scale: Any, translation: Any) -> list[Any]:
    return [
        {"type": "scale", "scale": scale.tolist()},
        {"type": "translation", "translation": translation.tolist()},
    ]
