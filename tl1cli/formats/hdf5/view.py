"""A dataset as an array of pages, however its program arranged and typed the samples."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tl1cli.formats.hdf5.elsewhere import chunks_behind
from tl1cli.frozen import frozen
from tl1cli.pixels.regions import Region


@frozen
class DatasetLayout:
    """How the axes and the sample type of an HDF5 dataset are to be read as pages."""

    order: tuple[int, ...]  # the stored axes, sorted so that those of a page come last
    shape: tuple[int, ...]  # in that order, and without padding
    dtype: np.dtype[Any]  # which may be unsigned where the stored type is not
    page_axes: int = 2  # rows and columns, and then perhaps channels

    @classmethod
    def of(
        cls, data: h5py.Dataset, order: tuple[int, ...] = (), *, is_unsigned: bool = False
    ) -> "DatasetLayout":
        """Of the whole dataset, by default with its axes as they are stored."""
        order = order or tuple(range(data.ndim))
        dtype = data.dtype.newbyteorder("=")
        if is_unsigned and dtype.kind == "i":
            dtype = np.dtype(f"u{dtype.itemsize}")
        return cls(order, tuple(data.shape[axis] for axis in order), dtype)

    @property
    def outer_shape(self) -> tuple[int, ...]:
        return self.shape[: -self.page_axes]

    @property
    def page_shape(self) -> tuple[int, ...]:
        return self.shape[-self.page_axes :]


@frozen(eq=False)
class DatasetView:
    """An HDF5 dataset as a `ChunkedArray`, and as a `PyramidLevel` if it is given a scale."""

    data: h5py.Dataset
    layout: DatasetLayout
    after_writing: Callable[[], None] = lambda: None
    scale: tuple[float, ...] = ()
    translation: tuple[float, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.layout.dtype

    @cached_property
    def unit(self) -> tuple[int, ...]:
        """Without chunks it is a stored row, which is slow to read in pieces."""
        row = (*[1] * (self.data.ndim - 1), self.data.shape[-1])
        chunks = chunks_behind(self.data) or row
        return tuple(chunks[axis] for axis in self.layout.order)

    def __getitem__(self, box: Region) -> NDArray[Any]:
        stored = self.data[self._stored_box(box)].astype(self._stored_type, copy=False)
        return np.ascontiguousarray(stored.view(self.dtype).transpose(self.layout.order))

    def __setitem__(self, box: Region, values: NDArray[Any]) -> None:
        stored = values.view(self._stored_type).transpose(np.argsort(self.layout.order))
        self.data[self._stored_box(box)] = stored
        self.after_writing()

    @property
    def _stored_type(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = self.data.dtype
        return dtype.newbyteorder("=")

    def _stored_box(self, box: Region) -> Region:
        inside = [slice(*span.indices(n)) for span, n in zip(box, self.shape, strict=True)]
        return tuple(inside[axis] for axis in np.argsort(self.layout.order))
