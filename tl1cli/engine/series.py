"""Takes an image as a series, which is many pages of one scene.

An image has the axes (T, Z, Y, X, C): T stacks of Z pages, each with C channels. A series may run
along T (fMRI volumes), along Z (the frames of a movie) or along C (the bands of a spectral cube).
This file chooses that axis, puts it first, and tests whether the pages along it show one scene.
"""

from dataclasses import replace

import numpy as np

from tl1cli.core.sampling import first_to_last
from tl1cli.engine import sampler
from tl1cli.engine.image import Image
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.regions import Region
from tl1cli.pixels.stored import Pixels
from tl1cli.settings import LEAST_PAGES

# Two for each of the six groups that `is_series` compares, and so few to read. Set by judgement.
_MAX_TESTED_PAGES = 12


def grouping_of(image: Image) -> Grouping:
    """The series that an image would be: of its stacks, or else its pages, or else its bands."""
    stack_count, pages_per_stack = image.shape[:2]
    if stack_count > 1:
        return Grouping.SERIES_OF_STACKS
    if pages_per_stack > 1:
        return Grouping.SERIES_OF_PAGES
    return Grouping.SERIES_OF_BANDS


def runs_along_channels(image: Image) -> bool:
    """Whether the image's series would run along what its file calls channels.

    A file may store those as the bands of one page, or as separate pages.
    """
    channels_per_page = image.shape[-1]
    has_pages_for_channels = len(image.file_channels.held) > channels_per_page
    return has_pages_for_channels or grouping_of(image) is Grouping.SERIES_OF_BANDS


def length_of(image: Image) -> int:
    """How many stacks, pages or bands the image's series would have."""
    return with_series_axis_first(image, grouping_of(image)).extent[0]


def with_series_axis_first(image: Image, grouping: Grouping) -> Image:
    """A view of the image as a single stack, whose first axis runs along the series.

    A series of pages has that form already. It is returned as it is, and so is an image whose
    grouping is no series. No pixels are read.
    """
    if grouping is Grouping.SERIES_OF_STACKS:
        return _as_stack_of_volumes(image)
    if grouping is Grouping.SERIES_OF_BANDS:
        return _as_stack_of_bands(image)
    return image


def _as_stack_of_volumes(image: Image) -> Image:
    """A (T, Z, Y, X, C) image as (1, T, Z, Y, X, C): one stack whose pages are whole volumes."""

    def read(_: int, box: Region) -> Pixels:
        times = range(box[0].start, box[0].stop)
        volumes = [image.stack(t).read(box[1:]) for t in times]
        values = np.stack([volume.values for volume in volumes])
        visible = None
        if any(volume.visible is not None for volume in volumes):
            visible = np.stack([volume.visible_samples for volume in volumes])
        guides = [volume.guide for volume in volumes if volume.guide is not None]
        return Pixels(values, visible, np.stack(guides) if guides else None)

    return replace(image, source=read, shape=(1, *image.shape), origin=(0, 0))


def _as_stack_of_bands(image: Image) -> Image:
    """A (1, 1, Y, X, C) image as (1, C, Y, X, 1): one stack with a page for each channel."""

    def read(_: int, box: Region) -> Pixels:
        bands, rows, columns = box
        page = image.read((slice(0, 1), rows, columns)).of_channels(bands)
        return page.rearranged(lambda array: array.swapaxes(0, -1))

    _, _, height, width, band_count = image.shape
    shape = (1, band_count, height, width, 1)
    return replace(image, source=read, shape=shape, origin=(0, 0), is_rgb=False)


def looks_like_series(image: Image) -> bool:
    """Whether the image has enough pages for a series, and a few of them show one scene.

    Those are spread from the first page to the last. Only one window of their first channel is
    read, so the test is cheap on an image of any size.
    """
    length = length_of(image)
    if length < LEAST_PAGES:
        return False
    from tl1cli.core.lowrank import is_series  # most images start sooner without it

    series = with_series_axis_first(image, grouping_of(image))
    window = _window_with_content(series.page(length // 2))
    pages = []
    for index in first_to_last(length, _MAX_TESTED_PAGES):
        pixels = series.read((slice(index, index + 1), *window))
        pages.append(pixels.values[0, ..., 0])
    return is_series(np.stack(pages).astype(np.float32))


def _window_with_content(page: Image) -> Region:
    """The (Y, X) or (Z, Y, X) slices of a window of one page, which is not blank if any is not."""
    window = sampler.without_blanks(sampler.of_series(page, count=1))[0]
    starts = window.origin[2:]  # without the indices of the stack and the page
    sides = window.pixels.values.shape[1:-1]  # without the axes of pages and channels
    return tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))
