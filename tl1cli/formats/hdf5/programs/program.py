"""What the programs have in common: a dataset for each image, time point, channel and level."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import ClassVar, NamedTuple

from tl1cli.formats.common.series import CHANNEL, DEPTH, TIME, Series
from tl1cli.formats.hdf5.index import Index
from tl1cli.formats.hdf5.view import DatasetLayout, DatasetView


class DatasetPosition(NamedTuple):
    """The image, time point, channel and level that a dataset's path names. Level 0 is largest."""

    image: str
    time: int
    channel: int
    level: int


class Program:
    title: ClassVar[str]
    pattern: ClassVar[str]
    """Of a dataset's path, with a group for each field of `DatasetPosition` that it has."""
    axis: ClassVar[str] = DEPTH
    """Along which the pages of one dataset lie."""
    remark: ClassVar[str] = ""
    """A warning for every copy of such a file."""

    def __init__(self, index: Index) -> None:
        self.index = index

    def layout(self, path: str) -> DatasetLayout:
        raise NotImplementedError

    def described(self, series: Series, paths: list[str]) -> Series:
        """`series`, with what the file says about the datasets that it is made of."""
        return series

    def stated_scale(self, path: str) -> tuple[float, ...] | None:
        """A level's voxel in voxels of the full size; None if each level halves the one above."""
        return None

    def summarise(self, level: DatasetView) -> None:
        """Renews what the program keeps beside a dataset that has new samples."""

    @cached_property
    def places(self) -> dict[str, DatasetPosition]:
        """The program's datasets in order, with those whose links are broken."""
        found = {}
        for path in [*self.index.datasets, *self.index.broken_links]:
            entry = self.index.datasets.get(path)
            is_stack = entry is None or (entry.is_array and len(entry.shape) == 3)
            if is_stack and (match := re.fullmatch(self.pattern, path)):
                numbers = (
                    int(match.groupdict().get(field, 0)) for field in DatasetPosition._fields[1:]
                )
                found[path] = DatasetPosition(match["image"], *numbers)
        return dict(sorted(found.items(), key=lambda item: (len(item[1].image), item[1])))

    def full_size_paths(self) -> list[str]:
        return [path for path, place in self.places.items() if place.level == 0]

    def smaller_levels(self, path: str) -> list[str]:
        """The reduced copies of a dataset, largest first."""
        levels = self._pyramids[self.places[path]._replace(level=0)]
        return levels[levels.index(path) + 1 :]

    def series(self, layouts: dict[str, DatasetLayout]) -> list[Series]:
        """Of these datasets, whose pages follow one another."""
        every: list[Series] = []
        first_page = 0
        for paths in self._images(layouts):
            axes = self._axes_across(paths)
            axes[self.axis] = layouts[paths[0]].shape[0]
            pages = range(first_page, first_page + math.prod(axes.values()))
            series = Series(pages, "".join(axes), tuple(axes.values()))
            every.append(self.described(replace(series, name=f"image {len(every) + 1}"), paths))
            first_page = pages.stop
        return every

    def _images(self, layouts: dict[str, DatasetLayout]) -> Iterator[list[str]]:
        """The datasets of an image are one array, unless they differ or some are absent."""
        for _, group in groupby(layouts, key=lambda path: self.places[path].image):
            paths = list(group)
            is_full = len(paths) == math.prod(self._axes_across(paths).values())
            if is_full and len({layouts[path] for path in paths}) == 1:
                yield paths
            else:
                yield from ([path] for path in paths)

    def _axes_across(self, paths: list[str]) -> dict[str, int]:
        places = [self.places[path] for path in paths]
        times, channels = {place.time for place in places}, {place.channel for place in places}
        return {TIME: len(times), CHANNEL: len(channels)}

    @cached_property
    def _pyramids(self) -> dict[DatasetPosition, list[str]]:
        pyramids = defaultdict(list)
        for path, place in self.places.items():
            pyramids[place._replace(level=0)].append(path)
        return pyramids
