"""Writes a copy of the source, byte for byte, and then new samples into the image's datasets."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.common.names import OF_PROGRAMS
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.target import Target
from tl1cli.formats.hdf5 import cf
from tl1cli.formats.hdf5.axes import VOXEL_SIZE
from tl1cli.formats.hdf5.guard import GuardedStream
from tl1cli.formats.hdf5.index import listed
from tl1cli.formats.hdf5.programs import Program
from tl1cli.formats.hdf5.reader import Hdf5Source, ImageDataset
from tl1cli.formats.hdf5.replacing import writable
from tl1cli.formats.hdf5.view import DatasetLayout, DatasetView
from tl1cli.formats.science.hyperstack import alike, peek
from tl1cli.formats.science.paging import PageReader, write_pages
from tl1cli.formats.science.pyramid import boxes_of, shrink


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    first, pages = peek(pages)
    source: Hdf5Source | None = first.metadata.native
    original = Path(source.index.file.filename) if source else None
    is_of_its_kind = original is not None and original.suffix.lower() in (target.suffix, "")
    if target.suffix in OF_PROGRAMS and not is_of_its_kind:
        raise ImageError(f"only a {target.suffix} file can become one; name the output .h5 or .tif")
    if original:
        with original.open("rb") as content:
            shutil.copyfileobj(content, stream)
    with GuardedStream(stream) as guarded, h5py.File(guarded, "r+" if source else "w") as file:
        if source:
            _Copy(file, source, target, guarded.check).fill(pages)
        else:
            data = _new(file, first, target)
            samples = (page.pixels for page in alike(pages, target))
            write_pages(
                DatasetView(data, DatasetLayout.of(data), guarded.check), first.pixels.ndim, samples
            )


class _Copy:
    """An output that is a copy of its source."""

    def __init__(
        self, file: h5py.File, source: Hdf5Source, target: Target, after_writing: Callable[[], None]
    ) -> None:
        self._file = file
        self._source = source
        self._target = target
        self._after_writing = after_writing
        self._written: set[str] = set()  # the links to the datasets that have new samples

    def fill(self, pages: Iterator[Page]) -> None:
        index, program = self._source.index, self._source.program
        for part in self._source.parts:
            view = self._fill_part(part, alike(islice(pages, part.page_count), self._target))
            if program:
                self._rebuild_pyramid(program, part.path, view)
        if program and program.remark:
            self._target.report(program.remark)
        if outside := [path for path in index.links_out() if path not in self._written]:
            self._target.report(
                f"its links to other files are copied, but not the files: {listed(outside)}"
            )

    def _fill_part(self, part: ImageDataset, pages: Iterator[Page]) -> DatasetView:
        first, pages = peek(pages)
        is_retyped = first.pixels.dtype != part.layout.dtype
        self._check_change(part, is_retyped=is_retyped, is_enlarged=first.enlargement > 1)
        new_type = first.pixels.dtype if is_retyped else None
        view = self._view(part.path, part.layout, first.enlargement, new_type)
        if first.enlargement > 1:
            self._target.report(
                "its other datasets, such as axes and flat fields, keep the old size"
            )
            _set_voxel_size(view.data, self._target)
        samples: Iterator[NDArray[Any]] = (page.pixels for page in pages)
        if not is_retyped and not part.gaps.are_alike:
            samples = self._with_own_gaps(part, samples, first.enlargement)
        if cf.ACTUAL_RANGE in view.data.attrs:
            samples = cf.keeping_actual_range(samples, view.data, view.dtype)
        write_pages(view, part.layout.page_axes, samples)
        return view

    def _check_change(self, part: ImageDataset, *, is_retyped: bool, is_enlarged: bool) -> None:
        """Refuses a new size or type that the rest of the file would contradict."""
        source = self._source
        if source.program and (is_retyped or is_enlarged):
            cause = f"the rest of a file of {source.program.title} depends on its size and type"
        elif is_enlarged and cf.is_netcdf(source.index.node(part.path)):
            cause = "its netCDF dimensions and their coordinates would keep the old size"
        elif is_enlarged and source.masks:
            cause = f"its mask {source.masks[0]!r} would keep the old size"
        else:
            return
        raise ImageError(f"the result cannot replace {part.path!r}: {cause}; use --format tiff")

    def _view(
        self,
        path: str,
        layout: DatasetLayout,
        factor: int = 1,
        new_type: np.dtype[Any] | None = None,
    ) -> DatasetView:
        """Of a dataset in the output, for pages with `factor` times as many rows and columns."""
        index = self._source.index
        shape, stored_shape = list(layout.shape), list(index.node(path).shape)
        rows = len(shape) - layout.page_axes
        for axis in rows, rows + 1:
            shape[axis] *= factor
            stored_shape[layout.order[axis]] *= factor
        data = writable(self._file, index, path, self._target, tuple(stored_shape), new_type)
        self._written.update(index.links_to(path))
        layout = replace(layout, shape=tuple(shape), dtype=new_type or layout.dtype)
        return DatasetView(data, layout, self._after_writing)

    def _with_own_gaps(
        self, part: ImageDataset, pages: Iterator[NDArray[Any]], factor: int
    ) -> Iterator[NDArray[Any]]:
        """Gives each gap the value that it had in the source."""
        source = DatasetView(self._source.index.open(part.path), part.layout)
        with closing(PageReader()) as reader:
            for number, new in enumerate(pages):
                old = reader.page(source, part.layout.page_axes, number)
                old = old.repeat(factor, axis=0).repeat(factor, axis=1)
                yield part.gaps.restored(new, old.reshape(new.shape))

    def _rebuild_pyramid(self, program: Program, path: str, full: DatasetView) -> None:
        """Each level is made of the means of the one above."""
        above = replace(full, scale=program.stated_scale(path) or (1,) * len(full.shape))
        program.summarise(above)
        for smaller_path in program.smaller_levels(path):
            if (index := self._source.index).node(smaller_path) is None:
                raise ImageError(f"its level {smaller_path!r} {index.fault_of(smaller_path)}")
            layout = program.layout(smaller_path)
            halved = np.where(np.less(layout.shape, above.shape), 2, 1) * above.scale
            scale = program.stated_scale(smaller_path) or tuple(halved.tolist())
            level = replace(self._view(smaller_path, layout), scale=scale)
            for box in boxes_of(level):
                shrink(above, level, box)
            program.summarise(level)
            above = level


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
