"""The pixels and frames that NeXus sets apart (NXdetector and NXtomo)."""

import posixpath
import re
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.formats.hdf5.index import Index
from tl1cli.formats.hdf5.view import DatasetLayout

_PIXEL_MASK = r"pixel_mask(_\d+)?"
_REJECTING_BITS = 0xFFFF  # of a pixel mask; the others only describe a pixel that is sound


def groups_of(index: Index, path: str) -> list[str]:
    """The groups that the dataset is linked into. Each may say something else about it."""
    return list(dict.fromkeys(map(posixpath.dirname, [path, *index.links_to(path)])))


def image_keys(index: Index, path: str) -> Any:
    """NXtomo has dark and flat fields among its projections, whose own key is zero."""
    shape = index.node(path).shape
    for field in _fields(index, path, "image_key"):
        if len(shape) == 3 and _shape_of(index, field) == shape[:1]:
            return index.open(field)[()]
    return None


class Detector:
    """Which pixels of a dataset are to stay as they are."""

    def __init__(self, index: Index, path: str, layout: DatasetLayout, warnings: list[str]) -> None:
        self._layout = layout
        self._keys = image_keys(index, path)
        own_names = {posixpath.basename(link) for link in [path, *index.links_to(path)]}
        pattern = "|".join([_PIXEL_MASK, *(f"{re.escape(name)}_mask" for name in own_names)])
        fields = _fields(index, path, pattern)
        for field in set(fields).intersection(index.broken_links):
            warnings.append(f"the mask {field!r} is not used, since it {index.fault_of(field)}")
        fitting = (layout.page_shape[:2], (*layout.outer_shape, *layout.page_shape[:2]))
        self.masks = [field for field in fields if _shape_of(index, field) in fitting]
        self._masks = [index.open(field) for field in self.masks]
        self._rejected = lru_cache(maxsize=len(self._masks))(self._rejected_by)

        # Beyond these, a count is known to be invalid. Floats are no longer the detector's counts.
        self._floor = self._ceiling = None
        if layout.dtype.kind in "ui":
            self._floor = _scalar(index, path, "underload_value")
            self._ceiling = _scalar(index, path, "saturation_value") or None

    def mask(self, page: int, samples: NDArray[Any]) -> NDArray[np.bool_] | None:
        """For `Page.mask`."""
        if self._keys is not None and self._keys[page]:
            return np.zeros(samples.shape[:2], bool)
        hidden: list[Any] = []
        for number, mask in enumerate(self._masks):
            hidden.append(self._rejected(number, page if mask.ndim > 2 else None))
        if self._floor is not None:
            hidden.append((np.atleast_3d(samples) < self._floor).any(axis=2))
        if self._ceiling is not None:
            hidden.append((np.atleast_3d(samples) > self._ceiling).any(axis=2))
        return ~np.logical_or.reduce(hidden) if hidden else None

    def _rejected_by(self, number: int, page: int | None) -> NDArray[np.bool_]:
        """By one of the masks. `page` is None if that is the same for all pages."""
        place = () if page is None else np.unravel_index(page, self._layout.outer_shape)
        flags = self._masks[number][place].astype(np.int64)
        return np.asarray(flags & _REJECTING_BITS != 0)


def _fields(index: Index, path: str, pattern: str) -> list[str]:
    """The datasets of such a name that are about the one at `path`.

    They lie beside any link to it. Failing that, they are those of a detector in the same entry
    that has no data of its own: an Eiger's frames are linked only into /entry/data.
    """
    groups, own = groups_of(index, path), index.links_to(path)
    named = [
        link
        for link in index.links
        if re.fullmatch(pattern, posixpath.basename(link)) and link not in own
    ]
    if beside := [field for field in named if posixpath.dirname(field) in groups]:
        return beside
    entries = {group.split("/")[1] for group in groups}
    return [
        field
        for field in named
        if field.split("/")[1] in entries and not _lies_in_a_detector_with_data(index, field)
    ]


def _lies_in_a_detector_with_data(index: Index, field: str) -> bool:
    group = posixpath.dirname(field).removesuffix("/detectorSpecific")
    return f"{group}/data" in index.datasets


def _shape_of(index: Index, path: str) -> tuple[int, ...] | None:
    """None unless it is a dataset of numbers."""
    entry = index.entry(path)
    return entry.shape if entry and entry.dtype.kind in "buif" else None


def _scalar(index: Index, path: str, name: str) -> float | None:
    for field in _fields(index, path, name):
        if _shape_of(index, field) in ((), (1,)):
            return float(np.ravel(index.open(field)[()])[0])
    return None
