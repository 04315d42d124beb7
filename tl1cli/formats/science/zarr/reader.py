"""Reads the planes of a store."""

from functools import partial
from pathlib import Path

from tl1cli.formats.common.contents import Contents
from tl1cli.formats.common.page import Page, PageLoader
from tl1cli.formats.embedded.metadata import Metadata
from tl1cli.formats.science.paging import PageReader
from tl1cli.formats.science.zarr.level import ZarrLevel
from tl1cli.formats.science.zarr.multiscale import images_in

PAGE_AXES = 2  # y and x come last


def read(store: Path, max_pixels: int) -> Contents:
    images = images_in(store)
    metadata = Metadata(native=images, native_only=("the store's channel metadata and labels",))
    reader = PageReader()

    def load(level: ZarrLevel, index: int) -> Page:
        return Page(reader.page(level, PAGE_AXES, index), metadata=metadata)

    loaders: list[PageLoader] = []
    for image in images:
        image.check_size(max_pixels)
        loaders += [partial(load, image.full, index) for index in range(len(image.series.pages))]
    return Contents(loaders, [image.series for image in images], close=reader.close)
