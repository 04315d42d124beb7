"""Writes a copy of the source, byte for byte, and then new samples into its one dataset."""

import posixpath
import shutil
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from tl1cli.errors import ImageError
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.target import Target
from tl1cli.formats.hdf5.datasets import VOXEL_SIZE, listed
from tl1cli.formats.hdf5.reader import Source, slab_around
from tl1cli.formats.science.hyperstack import alike, peek

_LOSSY_FILTERS = {6: "scale-offset", 32013: "ZFP", 32017: "SZ", 32024: "SZ3", 32028: "SPERR"}
_FILTERS = ("compression", "compression_opts", "shuffle", "fletcher32")
_OF_THE_OLD_VALUES = ("_FillValue", "scale_factor", "add_offset")


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    first, pages = peek(alike(pages, target))
    source: Source | None = first.metadata.native
    if source:
        with Path(source.file.filename).open("rb") as original:
            shutil.copyfileobj(original, stream)
    with h5py.File(stream, "r+" if source else "w") as file:
        data = _kept(file, source, first, target) if source else _new(file, first, target)
        page_axes, done = source.page_axes if source else first.pixels.ndim, 0
        while done < target.page_count:
            indices, selection = slab_around(data, page_axes, done)
            slab = np.stack([page.pixels for page in islice(pages, len(indices))])
            shape = data.shape[-page_axes:]
            data[selection] = slab.reshape((len(indices), *shape) if selection else shape)
            done = indices.stop


def _kept(file: h5py.File, source: Source, page: Page, target: Target) -> h5py.Dataset:
    """The source's own dataset, or a new one in its place if the pages do not fit in that."""
    old = source.file[source.path]
    if source.file[posixpath.dirname(source.path)].file != source.file:
        raise ImageError(f"{source.path!r} is in a group of {old.file.filename}; name that file")
    links: dict[str, Any] = {}
    source.file.visititems_links(links.__setitem__)
    outside = [name for name, link in links.items() if isinstance(link, h5py.ExternalLink)]
    names = [
        name
        for name, link in links.items()
        if not isinstance(link, h5py.SoftLink) and source.file.get(name) == old
    ]
    if outside := [name for name in outside if name not in names]:
        target.report(f"its links to other files are copied, but not the files: {listed(outside)}")
    filters = old.id.get_create_plist()
    for code in (filters.get_filter(i)[0] for i in range(filters.get_nfilters())):
        if code in _LOSSY_FILTERS:
            target.report(f"its {_LOSSY_FILTERS[code]} filter is kept, and may round the result")
    is_retyped = page.pixels.dtype != old.dtype.newbyteorder("=")
    if not (is_retyped or page.enlargement > 1 or source.lies_elsewhere):
        return file[source.path]

    for name in names:
        del file[name]
    outer, inner = old.shape[: -source.page_axes], old.shape[-source.page_axes :]
    shape = (*outer, *page.pixels.shape[:2], *inner[2:])
    dtype = page.pixels.dtype if is_retyped else old.dtype
    new = file.create_dataset(names[0], shape, dtype, **_storage(old, target))
    for name in names[1:]:
        file[name] = new
    for key in old.attrs:
        dtype = old.attrs.get_id(key).dtype
        if key == "DIMENSION_LIST" or h5py.check_ref_dtype(dtype):
            target.report_dropped(["the dataset's dimension scales and references"])
        elif not (is_retyped and key in _OF_THE_OLD_VALUES):
            new.attrs.create(key, old.attrs[key], dtype=dtype)
        else:
            target.report_dropped([f"the attribute {key}"])
    if page.enlargement > 1:
        target.report("its other datasets, such as axes and flat fields, keep the old size")
        _set_voxel_size(new, target)
    return new


def _storage(old: h5py.Dataset, target: Target) -> dict[str, Any]:
    """Its chunks and filters. Those of a plug-in are set up for the old samples."""
    if not old.chunks:
        return {}
    kept = {name: getattr(old, name) for name in _FILTERS}
    if old.compression == "unknown":
        target.report("the dataset's compression became gzip")
        kept |= {"compression": "gzip", "compression_opts": None}
    return {"chunks": tuple(map(min, old.chunks, old.shape)), **kept}


def _new(file: h5py.File, page: Page, target: Target) -> h5py.Dataset:
    if page.alpha is not None:
        target.report_dropped(["the alpha channel"])
    series, *others = target.series
    axes = {
        f"{name}{i}": n for i, (name, n) in enumerate(zip(series.axes, series.shape, strict=True))
    }
    if others or list(series.pages) != list(range(target.page_count)):
        target.report("the images in the file were joined into one stack")
        axes = {"Q": target.page_count}
    axes = {name: length for name, length in axes.items() if length > 1}
    data = file.create_dataset(
        "data",
        (*axes.values(), *page.pixels.shape),
        page.pixels.dtype,
        chunks=(*[1] * len(axes), *(min(side, 1024) for side in page.pixels.shape)),
        compression="gzip",
    )
    data.attrs["axes"] = ":".join([*(name[0].lower() for name in axes), *"yxc"[: page.pixels.ndim]])
    _set_voxel_size(data, target)
    target.report_dropped(["the time step"] if series.interval else [])
    return data


def _set_voxel_size(data: h5py.Dataset, target: Target) -> None:
    if (size := target.series[0].voxel_size) and size.unit:
        data.attrs[VOXEL_SIZE] = [step for step in size.in_unit("um")[:3] if step]
    elif size:
        target.report_dropped(["the shape of the pixels"])
