"""Finds the dataset of an output that takes new samples, or makes one in place of the old."""

import posixpath
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import h5py
import numpy as np

from tl1cli.errors import ImageError
from tl1cli.formats.common.target import Target
from tl1cli.formats.hdf5 import cf
from tl1cli.formats.hdf5.axes import MATLAB_CLASS
from tl1cli.formats.hdf5.index import Index, encoded

_LOSSY_FILTERS = {6: "scale-offset", 32013: "ZFP", 32017: "SZ", 32024: "SZ3", 32028: "SPERR"}
_FILTERS = ("compression", "compression_opts", "shuffle", "fletcher32")
_SCALES = "DIMENSION_LIST"
_MATLAB_CLASSES = {"float32": "single", "float64": "double"}  # integers have NumPy's names


def writable(
    file: h5py.File,
    source: Index,
    path: str,
    target: Target,
    shape: tuple[int, ...],
    new_type: np.dtype[Any] | None,
) -> h5py.Dataset:
    """In `file`, a copy of the source: a dataset for `path` whose samples are that file's own.

    `new_type` is None if it keeps the old one's.
    """
    old = source.node(path)
    links = source.links_to(path)
    if not links or source.node(posixpath.dirname(path)).file != source.file:
        raise ImageError(f"{path!r} is in a group of {old.file.filename!r}; name that file")
    # Only a hard link is sure not to lead into another file, such as the input.
    hard_links = [link for link in links if source.links[link] == h5py.h5l.TYPE_HARD]
    if shape == old.shape and new_type is None and not source.datasets[links[0]].lies_elsewhere:
        _report_lossy_filters(old, target)
        return file[encoded(hard_links[0])]

    if hard_links and (referrer := next(_referrers(source, old), None)):
        raise ImageError(
            f"{path!r} must be stored anew, but {referrer!r} refers to it; use --format tiff"
        )
    scales = _detached_scales(file[encoded(hard_links[0])]) if hard_links else []
    names = list(map(encoded, hard_links or links))
    for name in names:
        del file[name]
    storage = _storage(old, shape, new_type, target)
    new = file.create_dataset(None, shape, new_type or old.dtype, **storage)
    for name in names:
        file[name] = new
    _copy_attributes(old, new, target, is_retyped=new_type is not None)
    fitting = [(axis, scale) for axis, scale in scales if shape[axis] == old.shape[axis]]
    for axis, scale in fitting:
        new.dims[axis].attach_scale(scale)
    if _SCALES in old.attrs and (not scales or fitting != scales):
        target.report_dropped(["the dataset's dimension scales"])
    return new


def _report_lossy_filters(data: h5py.Dataset, target: Target) -> None:
    filters = data.id.get_create_plist()
    for code in (filters.get_filter(i)[0] for i in range(filters.get_nfilters())):
        if code in _LOSSY_FILTERS:
            target.report(f"its {_LOSSY_FILTERS[code]} filter is kept, and may round the result")


def _referrers(source: Index, data: h5py.Dataset) -> Iterator[str]:
    """The objects with a reference to the dataset, which would lead nowhere once that is gone."""
    own = (path for path, kind in source.links.items() if kind == h5py.h5l.TYPE_HARD)
    for path in "/", *own:
        node = source.node(path)
        keys = [key for key in node.attrs if h5py.check_ref_dtype(node.attrs.get_id(key).dtype)]
        references = [node.attrs[key] for key in keys]
        if path in source.datasets and h5py.check_ref_dtype(source.datasets[path].dtype):
            references.append(source.open(path)[()])
        for reference in (each for held in references for each in np.ravel(held) if each):
            with suppress(KeyError, ValueError):  # it leads nowhere already
                if source.file[reference] == data:
                    yield path


def _detached_scales(data: h5py.Dataset) -> list[tuple[int, h5py.Dataset]]:
    """Its dimension scales with their axes. Each lists its datasets, so they must be told."""
    scales = [(axis, scale) for axis, each in enumerate(data.dims) for scale in each.values()]
    for axis, scale in scales:
        data.dims[axis].detach_scale(scale)
    return scales


def _storage(
    old: h5py.Dataset, shape: tuple[int, ...], new_type: np.dtype[Any] | None, target: Target
) -> dict[str, Any]:
    """Its fill value, chunks and filters. Those of a plug-in are set up for the old samples."""
    storage: dict[str, Any] = {
        "track_order": bool(old.id.get_create_plist().get_attr_creation_order())
    }
    if new_type is None:
        storage["fillvalue"] = old.fillvalue
    elif new_type.kind == "f":
        storage["fillvalue"] = np.nan
    if not old.chunks:
        return storage
    storage |= {name: getattr(old, name) for name in _FILTERS}
    if old.compression == "unknown":
        target.report("the dataset's compression became gzip")
        storage |= {"compression": "gzip", "compression_opts": None}
    # An axis without a limit stays so, since netCDF adds its records along it.
    limits = tuple(limit and length for limit, length in zip(old.maxshape, shape, strict=True))
    return storage | {"chunks": tuple(map(min, old.chunks, old.shape)), "maxshape": limits}


def _copy_attributes(
    old: h5py.Dataset, new: h5py.Dataset, target: Target, *, is_retyped: bool
) -> None:
    for key in old.attrs:
        dtype = old.attrs.get_id(key).dtype
        if key == _SCALES:
            continue
        if h5py.check_ref_dtype(dtype):
            target.report_dropped(["the dataset's references"])
        elif is_retyped and key == MATLAB_CLASS:
            new.attrs[key] = np.bytes_(_MATLAB_CLASSES.get(new.dtype.name, new.dtype.name))
        elif is_retyped and key == cf.FILL_VALUE and new.dtype.kind == "f":
            new.attrs[key] = np.full(1, np.nan, new.dtype)
        elif is_retyped and key in cf.OF_STORED_VALUES:
            target.report_dropped([f"the attribute {key}"])
        else:
            new.attrs.create(key, old.attrs[key], dtype=dtype)
