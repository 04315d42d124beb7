"""Reads the pages of the image, with their real values and their hidden pixels."""

import math
from contextlib import ExitStack
from functools import lru_cache, partial
from typing import Any, BinaryIO

import h5py
import numpy as np

from tl1cli.formats.common.checks import check_page_count, check_size, truncated
from tl1cli.formats.common.contents import Contents, on_disk
from tl1cli.formats.common.kinds import NoReader
from tl1cli.formats.common.names import Dataset
from tl1cli.formats.common.page import Page
from tl1cli.formats.embedded.metadata import Metadata
from tl1cli.formats.hdf5 import axes, cf, datasets
from tl1cli.formats.hdf5.index import Index, listed
from tl1cli.formats.hdf5.nexus import Detector
from tl1cli.formats.hdf5.programs import Program, program_of
from tl1cli.formats.hdf5.view import DatasetLayout, DatasetView
from tl1cli.formats.science.paging import PageReader
from tl1cli.frozen import frozen

# The older formats that share a suffix with HDF5, by their first bytes.
_FORERUNNERS = {
    b"CDF": "classic netCDF is not supported; convert it with nccopy -k nc4",
    b"MATLAB 5": "MATLAB files before version 7.3 are not supported; save it with -v7.3",
    b"\x0e\x03\x13\x01": "HDF4 is not supported; convert it with h4toh5",
}


@frozen
class ImageDataset:
    """One of the HDF5 datasets that hold the image, with how its values are to be read."""

    path: str
    layout: DatasetLayout
    gaps: cf.Gaps
    rescale: tuple[float, float] | None

    @property
    def page_count(self) -> int:
        return math.prod(self.layout.outer_shape)


@frozen(eq=False)
class Hdf5Source:
    """An open HDF5 input, with the datasets that hold its image and its masks."""

    index: Index
    parts: list[ImageDataset]
    program: Program | None
    masks: list[str]  # the paths of the detector's, which have the size of a page


def probe(stream: BinaryIO, dataset: Dataset | None = None) -> None:
    with ExitStack() as stack:
        datasets.choose(Index(_opened(stream, stack)), dataset)


def read(stream: BinaryIO, max_pixels: int, dataset: Dataset | None = None) -> Contents:
    with ExitStack() as stack:
        index = Index(_opened(stream, stack))
        paths, others = datasets.choose(index, dataset)
        for path in paths:
            index.open(path)  # which finds samples that are missing before any work is done
        warnings: list[str] = []
        detector = None
        if program := program_of(index, paths[0]):
            layouts = {path: program.layout(path) for path in paths}
            series = program.series(layouts)
        else:
            layout, only_series = axes.arrangement(index, paths[0])
            layouts, series = {paths[0]: layout}, [only_series]
            detector = Detector(index, paths[0], layout, warnings)
        parts = [_part(index, path, layout, max_pixels) for path, layout in layouts.items()]
        check_page_count(sum(part.page_count for part in parts))
        masks = detector.masks if detector else []
        if others := [path for path in others if path not in masks]:
            warnings.append(f"{paths[0]!r} is taken as the image, and not {listed(others)}")
        if index.other_files:
            warnings.append(
                "it was read together with other files, whose changes --update does not see: "
                + ", ".join(repr(str(path)) for path in index.other_files)
            )

        source = Hdf5Source(index, parts, program, masks)
        metadata = Metadata(native=source, native_only=("the other datasets and the attributes",))
        reader = PageReader()
        stack.callback(reader.close)

        @lru_cache(maxsize=2)  # each open dataset has a cache of chunks
        def view_of(path: str) -> DatasetView:
            return DatasetView(index.open(path), layouts[path])

        def load(part: ImageDataset, number: int) -> Page:
            samples = reader.page(view_of(part.path), part.layout.page_axes, number)
            if samples.dtype.kind == "b":
                samples = samples * np.uint8(255)
            details: dict[str, Any] = {
                "metadata": metadata,
                "nodata": part.gaps.nodata,
                "rescale": part.rescale,
                "mask": detector.mask(number, samples) if detector else None,
            }
            samples = part.gaps.unified(samples)
            if samples.shape[2:] in ((), (1,), (3,)):
                return Page.of_samples(samples, **details)
            return Page(samples, colour="bands", **details)

        loaders = [partial(load, part, n) for part in parts for n in range(part.page_count)]
        close = stack.pop_all().close
        return Contents(loaders, series, warnings, close, other_files=list(index.other_files))


def _part(index: Index, path: str, layout: DatasetLayout, max_pixels: int) -> ImageDataset:
    height, width, *bands = layout.page_shape
    check_size(width, height, max_pixels, *bands)
    if min(layout.shape) < 1 or layout.dtype.itemsize > 8:
        raise NoReader(f"an array of shape {layout.shape} and type {layout.dtype} is not an image")
    data = index.node(path)
    return ImageDataset(path, layout, cf.Gaps.of(data, layout.dtype), cf.rescale(data))


def _opened(stream: BinaryIO, stack: ExitStack) -> h5py.File:
    """By its path, from which HDF5 finds the files that it links to."""
    head = stream.read(16)
    stream.seek(0)
    try:
        return stack.enter_context(h5py.File(on_disk(stream, stack), "r", locking=False))
    except OSError as error:
        if "truncated" in str(error):
            raise truncated() from error
        for start, advice in _FORERUNNERS.items():
            if head.startswith(start):
                raise NoReader(advice) from error
        raise
