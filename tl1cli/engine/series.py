"""An image as a series: which of its axes that runs along, and whether it shows one scene."""

from dataclasses import replace

import numpy as np

from tl1cli.engine import sampler
from tl1cli.engine.image import Image
from tl1cli.pixels.block import Pixels
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.regions import Region
from tl1cli.settings import LEAST_PAGES

_GLANCED_PAGES = 12


def grouping_of(image: Image) -> Grouping:
    """The series that an image would be: of its stacks, or else its pages, or else its bands."""
    if image.shape[0] > 1:
        return Grouping.SERIES_OF_STACKS
    return Grouping.SERIES_OF_PAGES if image.shape[1] > 1 else Grouping.SERIES_OF_BANDS


def runs_along_channels(image: Image) -> bool:
    """Whether its series would be its file's channels, be they a page's bands or separate pages."""
    has_pages_for_channels = len(image.file_channels.held) > image.shape[-1]
    return has_pages_for_channels or grouping_of(image) is Grouping.SERIES_OF_BANDS


def length_of(image: Image) -> int:
    return arranged(image, grouping_of(image)).extent[0]


def arranged(image: Image, grouping: Grouping) -> Image:
    """The image as one stack that runs along the series. Other groupings leave it as it is."""

    def stacks(_: int, box: Region) -> Pixels:
        each = [image.stack(t).read(box[1:]) for t in range(box[0].start, box[0].stop)]
        visible = None
        if any(stack.visible is not None for stack in each):
            visible = np.stack([stack.visible_samples for stack in each])
        guides = [stack.guide for stack in each if stack.guide is not None]
        values = np.stack([stack.values for stack in each])
        return Pixels(values, visible, np.stack(guides) if guides else None)

    def bands(_: int, box: Region) -> Pixels:
        page = image.read((slice(0, 1), *box[1:])).of_channels(box[0])
        return page.rearranged(lambda each: each.swapaxes(0, -1))

    if grouping is Grouping.SERIES_OF_STACKS:
        return replace(image, source=stacks, shape=(1, *image.shape), origin=(0, 0))
    if grouping is Grouping.SERIES_OF_BANDS:
        shape = (1, image.shape[-1], *image.extent[1:], 1)
        return replace(image, source=bands, shape=shape, origin=(0, 0), is_rgb=False)
    return image


def looks_like_series(image: Image) -> bool:
    """Whether it has enough pages, and a few of them, spread over all, show one scene."""
    if (count := length_of(image)) < LEAST_PAGES:
        return False
    from tl1cli.core.lowrank import is_series  # most images start sooner without it

    series = arranged(image, grouping_of(image))
    [window, *_] = sampler.without_blanks(sampler.of_series(series.page(count // 2), count=1))
    sides = zip(window.origin[2:], window.pixels.values.shape[1:-1], strict=True)
    place = [slice(start, start + side) for start, side in sides]
    picks = np.unique(np.linspace(0, count - 1, _GLANCED_PAGES).astype(int)).tolist()
    pages = [series.read((slice(z, z + 1), *place)).values[0, ..., 0] for z in picks]
    return is_series(np.stack(pages).astype(np.float32))
