"""What the axes of a lone dataset mean, by the conventions that are in use."""

import math
import posixpath
import re
from contextlib import suppress
from dataclasses import replace

import h5py

from tl1cli.formats.common.series import CHANNEL, DEPTH, TIME, UNKNOWN, Series, VoxelSize
from tl1cli.formats.hdf5 import cf, nexus
from tl1cli.formats.hdf5.attributes import numbers, text, texts
from tl1cli.formats.hdf5.index import Index
from tl1cli.formats.hdf5.view import DatasetLayout
from tl1cli.formats.npy import page_shape

VOXEL_SIZE = "element_size_um"  # z, y and x, as Fiji's HDF5 plugin has them
MATLAB_CLASS = "MATLAB_class"
_ANGLE = re.compile(r"theta|omega|(rotation_|tilt_)?angles?", re.IGNORECASE)
_ACROSS = re.compile(r"[a-z]?(x|y|lon|lat)(gitude|itude)?(_\w+)?|rows?|col(umn)?s?")
_AXES = {"t": TIME, "time": TIME, "z": DEPTH, "c": CHANNEL, "channel": CHANNEL, "channels": CHANNEL}


def arrangement(index: Index, path: str) -> tuple[DatasetLayout, Series]:
    """How the dataset's samples form pages, and how the pages form a series."""
    data = index.node(path)
    names = _axis_names(index, path)
    is_rotated = data.ndim > 2 and _has_angles(index, path, names)
    layout = DatasetLayout.of(data, is_unsigned=cf.is_unsigned(data))
    if MATLAB_CLASS in data.attrs:
        layout = _of_matlab(data)
    elif names or is_rotated:
        has_channels = data.ndim > 2 and bool(names) and _AXES.get(names[-1]) == CHANNEL
        layout = replace(layout, page_axes=3 if has_channels else 2)
    else:
        layout = replace(layout, page_axes=len(page_shape(data.shape)))
    outer = layout.outer_shape or (1,)
    axes = "".join(_AXES.get(name, UNKNOWN) for name in names[: -layout.page_axes])
    if is_rotated or not axes or any(axes.count(axis) > 1 for axis in (TIME, DEPTH, CHANNEL)):
        axes = UNKNOWN * len(outer)
    separate = UNKNOWN if is_rotated else ""
    series = Series(range(math.prod(outer)), axes, outer, _voxel_size(data), separate=separate)
    return layout, series


def _of_matlab(data: h5py.Dataset) -> DatasetLayout:
    """MATLAB stores its axes in reverse, so its H x W x 3 x N is (N, 3, W, H) here."""
    rows, columns, third = data.ndim - 1, data.ndim - 2, data.ndim - 3
    if third >= 0 and data.shape[third] == 3:
        return replace(DatasetLayout.of(data, (*range(third), rows, columns, third)), page_axes=3)
    return DatasetLayout.of(data, (*range(columns), rows, columns))


def _has_angles(index: Index, path: str, names: list[str]) -> bool:
    """Whether the pages are projections, each from another side."""
    if any(map(_ANGLE.fullmatch, names[:-2])) or nexus.image_keys(index, path) is not None:
        return True
    groups, page_count = nexus.groups_of(index, path), index.node(path).shape[0]
    return not names and any(
        entry.shape == (page_count,)
        for link, entry in index.datasets.items()
        if posixpath.dirname(link) in groups and _ANGLE.fullmatch(posixpath.basename(link))
    )


def _voxel_size(data: h5py.Dataset) -> VoxelSize | None:
    steps = numbers(data, VOXEL_SIZE)
    if len(steps) < 2:
        return None
    return VoxelSize.checked(steps[-3] if len(steps) > 2 else None, steps[-2], steps[-1], "um")


def _axis_names(index: Index, path: str) -> list[str]:
    """By ilastik, Data Exchange, HDF5's labels, NeXus or netCDF. Empty unless each axis has one."""
    data = index.node(path)
    candidates = [re.findall(r'"key":\s*"(\w+)"', text(data, "axistags"))]
    stated = [texts(data, "axes"), texts(data, "DIMENSION_LABELS")]
    stated += [texts(index.node(group), "axes") for group in nexus.groups_of(index, path)]
    for parts in stated:
        names = re.split("[:,]", ":".join(parts))
        candidates += [names, list(names[0]) if len(names) == 1 else []]  # as in "zyx"
    candidates.append(_dimension_names(data))
    fitting = (names for names in candidates if len(names) == data.ndim and any(names))
    return [name.strip().lower() for name in next(fitting, [])]


def _dimension_names(data: h5py.Dataset) -> list[str]:
    """Those of its dimension scales, if they show that its last two axes lie across a picture."""
    with suppress(RuntimeError, KeyError, ValueError, TypeError):  # an axis without a scale
        names = [posixpath.basename(dimension[0].name).lower() for dimension in data.dims]
        if all(map(_ACROSS.fullmatch, names[-2:])):
            return names
    return []
