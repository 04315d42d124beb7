"""Like images of many inputs, which are planned as one on a bounded sample of them all."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property

import numpy as np

from tl1cli.engine import sampler, series
from tl1cli.engine.image import Image
from tl1cli.engine.sampler import Window
from tl1cli.engine.subject import Subject
from tl1cli.engine.view import View
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.regions import everything
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings

Scene = Sequence[Callable[[], Image]]
"""One field of view. It gives an image for each channel that has pages of its own."""
Member = Callable[[], AbstractContextManager[Scene]]
"""Opens one scene of an experiment."""

MOST_MEMBERS = 48
"""As many as there are windows in a sample of pages."""
_WINDOW = (1, 256, 256)
_VOLUME_BOXES = 8
_SERIES_BOXES = 4
# Each member's windows are placed this many rows below the last one's, so that none seem to show
# one place twice. It is a multiple of every mosaic's period.
_ROWS_APART = 3 << 32


def capacity(grouping: Grouping) -> int:
    """How many windows a pool takes, and so how many members it has use for."""
    if grouping.is_series:
        return _SERIES_BOXES
    return _VOLUME_BOXES if grouping is Grouping.VOLUME else MOST_MEMBERS


class Pool(Subject):
    """A subject whose windows come from all members, of which one is open at a time.

    `image` is number `index` in a scene that is open. It only shows what the images are like.
    """

    breadth = 16  # the choice is made only once, and its luck would befall every image

    def __init__(
        self,
        image: Image,
        index: int,
        members: Sequence[Member],
        settings: Settings,
        grouping: Grouping,
    ) -> None:
        self._index = index
        self._members = members
        self._share = math.ceil(capacity(grouping) / len(members))
        super().__init__(image, settings, grouping)

    def samples_of_members(self, channels: slice) -> list[Sample | None]:
        """Each member's part of the corrected sample; None if it has none."""
        _, whole = self.corrected(channels)
        owners = np.array([origin[-2] // _ROWS_APART for origin in whole.origins])
        each = (np.flatnonzero(owners == member) for member in range(len(self._members)))
        return [whole.of_windows(own) if len(own) else None for own in each]

    @cached_property
    def _stored_windows(self) -> list[Window]:
        take = sampler.of_volume if self._is_volume else _of_pages
        return self._pooled(lambda image: take(image, self._share))

    @property
    def _solved_windows(self) -> list[Window]:
        common = View(no_data=self.view.no_data, mosaic=self.view.mosaic, copied=self.view.copied)

        def take(image: Image) -> list[Window]:
            view = common.with_destriper(image, self.settings)  # stripes are each image's own
            solved = series.with_series_axis_first(view.applied_to(image), self.grouping)
            if self.grouping.is_series:
                return sampler.of_series(solved, self._share)
            return (sampler.of_volume if self._is_volume else _of_pages)(solved, self._share)

        return self._pooled(take)

    @property
    def _is_as_stored(self) -> bool:
        return super()._is_as_stored and not self.settings.destripe

    def _pooled(self, take: Callable[[Image], list[Window]]) -> list[Window]:
        windows = []
        for number, member in enumerate(self._members):
            with member() as scene:
                for window in take(scene[self._index]()):
                    *pages, row, column = window.origin
                    origin = (*pages, row + number * _ROWS_APART, column)
                    windows.append(window._replace(origin=origin))
        return _of_one_size(windows)


def _of_pages(image: Image, count: int) -> list[Window]:
    pages = sampler.some_pages(image, count)
    share = count // len(pages)
    return [window for page in pages for window in sampler.windows(page, _WINDOW, share)]


def _of_one_size(windows: list[Window]) -> list[Window]:
    """Cut to the size that keeps the most pixels. Smaller ones are left out."""
    shapes = np.array([window.pixels.values.shape[:-1] for window in windows])

    def pixels_kept(size: Sequence[int]) -> int:
        return math.prod(size) * int(np.count_nonzero((shapes >= size).all(axis=1)))

    size = max([shapes.min(axis=0).tolist(), *shapes.tolist()], key=pixels_kept)
    return [
        window._replace(pixels=window.pixels.at(everything(size)))
        for window, shape in zip(windows, shapes, strict=True)
        if (shape >= size).all()
    ]
