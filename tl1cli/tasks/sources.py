"""The pages of a file, or of the files that form a volume, as the engine's images."""

import io
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tl1cli.batch.planning.inputs import Input
from tl1cli.engine import Image
from tl1cli.engine.channels import Channels
from tl1cli.engine.guide import guided
from tl1cli.errors import ImageError
from tl1cli.formats import ImageFile, Page, Series
from tl1cli.formats.common.contents import Contents
from tl1cli.formats.common.series import CHANNEL, TIME, UNKNOWN
from tl1cli.pixels.regions import Region, lengths
from tl1cli.pixels.scale import check_sigma
from tl1cli.pixels.stored import Pixels
from tl1cli.settings import LEAST_PAGES

_NOISY_ALPHA = (
    "the alpha channel looks noisy, and is passed through; "
    "if it is a measurement, use --alpha-is-data"
)


class PageSet(NamedTuple):
    """The pages of a series that make one `Image`: all times and depths of a channel or position.

    Separate items, such as particles, count as times.

    Places count pages from the start of the series.
    """

    series: Series
    axis: int | None
    """Of the series, along which its stacks run."""
    starts: tuple[int, ...]
    """The place of each stack's first page."""

    @classmethod
    def all_of(cls, series: Series, *, as_series: bool = False) -> list["PageSet"]:
        """`as_series` takes many channels, or else unnamed axes, for times if these are few."""
        axes = [i for i, length in enumerate(series.shape) if length > 1]
        axis = next((i for i in reversed(axes) if series.axes[i] == series.stack_axis), None)
        names = TIME + series.separate
        if as_series and series.length(TIME) < LEAST_PAGES <= series.length(CHANNEL):
            names = CHANNEL
        elif as_series and series.length(TIME) == 1:
            names = UNKNOWN
        times = [i for i in axes if series.axes[i] in names and i != axis]
        places = np.arange(len(series.pages)).reshape(series.shape)
        firsts = places if axis is None else places.take([0], axis)
        rows = np.moveaxis(firsts, times, range(-len(times), 0))
        count = math.prod(series.shape[i] for i in times)
        return [cls(series, axis, tuple(row)) for row in rows.reshape(-1, count).tolist()]

    @property
    def depth(self) -> int:
        return 1 if self.axis is None else self.series.shape[self.axis]

    @property
    def is_long(self) -> bool:
        """Whether it has enough stacks, or else pages, for a series."""
        return (len(self.starts) if len(self.starts) > 1 else self.depth) >= LEAST_PAGES

    def laid_out(self, page: Image) -> Image:
        """The set's image, from one that has its source and the shape of one of its pages."""
        return replace(
            page,
            shape=(len(self.starts), self.depth, *page.shape[2:]),
            spacing=self.spacing,
            is_stack=self.axis is not None,
            is_volume=self.series.is_volume,
            has_separate_items=UNKNOWN in self.series.separate,
            channels=self.channels(samples=page.shape[-1]),
        )

    def channels(self, samples: int) -> Channels:
        """Which of the file's channels it holds, if each pixel of a page has so many samples."""
        count = self.series.length(CHANNEL)
        last = dict(self._indices_of(self.starts[-1])).get(CHANNEL, 0)
        held = range(self.channel * samples, (last + 1) * samples)
        names = self.series.channel_names
        if len(names) == count:  # the colours of a channel share its name
            names = tuple(name for name in names for _ in range(samples))
        are_named = len(names) == count * samples and any(names)
        return Channels(count * samples, held, names if are_named else ())

    @property
    def spacing(self) -> tuple[float, float, float] | None:
        size = self.series.voxel_size
        is_known = size and size.z and self.series.stack_axis != TIME
        return (size.z or 1, size.y, size.x) if size and is_known else None

    @property
    def is_judged(self) -> bool:
        """Whether it is its channel's first. The middle page of its first stack is then judged."""
        return not any(self.scene)

    @property
    def scene(self) -> tuple[int, ...]:
        """Its place on the axes of the series, which the sets of the other channels share."""
        return tuple(index for name, index in self._indices_of(self.starts[0]) if name != CHANNEL)

    @property
    def channel(self) -> int:
        return dict(self._indices_of(self.starts[0])).get(CHANNEL, 0)

    def _indices_of(self, place: int) -> list[tuple[str, int]]:
        """Of a page, on each axis of the series."""
        indices = np.unravel_index(place, self.series.shape or (1,))
        return list(zip(self.series.axes, map(int, indices), strict=False))

    def places(self, t: int) -> range:
        stride = 1 if self.axis is None else math.prod(self.series.shape[self.axis + 1 :])
        return range(self.starts[t], self.starts[t] + self.depth * stride, stride)

    def indices(self, t: int) -> list[int]:
        """Of a stack's pages in the file."""
        return [self.series.pages[place] for place in self.places(t)]


def image_of_page(page: Page) -> Image:
    image = Image.of(np.atleast_3d(page.pixels), -1, page.colour == "rgb", page.visible)
    image = replace(image, mosaic=page.mosaic, is_complex=page.is_complex)
    if page.guide:
        kind, values = page.guide
        image = guided(image, kind, values)
    return replace(image, full_scale=page.full_scale, rescale=rescale_of(page))


def rescale_of(page: Page) -> tuple[float, float]:
    """A lookup table counts as the straight line through its ends, which places its zero."""
    if page.calibration is None:
        return page.rescale if page.rescale and page.rescale[0] else (1, 0)
    scale = page.scale
    stored = np.array([scale.black, scale.black + scale.span])
    samples = np.broadcast_to(
        stored.reshape(2, *[1] * (page.pixels.ndim - 1)), (2, 1, *page.pixels.shape[2:])
    )
    low, high = page.calibration(samples.astype(page.pixels.dtype)).reshape(2, -1)[:, 0].tolist()
    slope = (high - low) / scale.span
    return (slope, low - slope * scale.black) if slope and math.isfinite(slope) else (1, 0)


def image_of(file: ImageFile, pages: PageSet, *, as_volume: bool = False) -> Image:
    """The set's image. A page unlike the first is refused in a volume, or else reads as hidden."""
    indices = lru_cache(maxsize=1)(pages.indices)
    first = file.page(start := indices(0)[0])
    like = image_of_page(first)
    kind = kind_of(first)
    dtype = first.pixels.dtype

    @lru_cache(maxsize=1)
    def load(index: int) -> Image | None:
        page = file.page(index)
        if (own := kind_of(page)) != kind and as_volume:
            raise ImageError(
                f"page {index + 1} is {own}, but page {start + 1} is {kind}, "
                "so they form no volume; use --no-volume"
            )
        return image_of_page(page) if own == kind else None

    def source(t: int, box: Region) -> Pixels:
        shape = lengths(box)
        visible = None
        values = np.zeros((*shape, channels), dtype)
        guide = np.full(values.shape, np.nan, first.guide[1].dtype) if first.guide else None
        for z, index in enumerate(indices(t)[box[0]]):
            page = load(index)
            part = page.read((slice(0, 1), *box[1:])) if page else None
            if part and shape[0] == 1:
                return part
            if part is None or part.visible is not None:
                visible = np.ones(shape, bool) if visible is None else visible
                visible[z] = False if part is None else part.visible
            values[z] = 0 if part is None else part.values
            if part and guide is not None:
                guide[z] = part.guide
        return Pixels(values, visible, guide)

    channels = like.shape[-1]
    return pages.laid_out(replace(like, source=source))


def kind_of(page: Page) -> str:
    """All that must agree for the numbers of two pages to mean the same."""
    height, width = page.pixels.shape[:2]
    colour = f"{page.channels} bands" if page.colour == "bands" else page.colour
    words = [f"{width}x{height}", colour, page.pixels.dtype.name]
    words += [f"up to {page.full_scale:g}"] if page.full_scale else []
    words += ["with zero as white"] if page.min_is_white else []
    words += ["times {:g} plus {:g}".format(*page.rescale)] if page.rescale else []
    return " ".join(words)


@dataclass
class Reader:
    max_pixels: int
    alpha_is_data: bool
    warnings: list[str] = field(default_factory=list)
    additions: list[Callable[[int, Page], Page]] = field(default_factory=list)
    """Each adds a companion, such as a mask, to the page of this index."""

    def open(self, image: Input) -> ImageFile:
        return image.open(self.max_pixels)

    def to_solve(self, file: ImageFile) -> ImageFile:
        return self._view(file.format, file.page, file.page_count, file.series)

    def volume(self, images: Sequence[Input], series: Series) -> ImageFile:
        def load(index: int) -> Page:
            try:
                with self.open(images[index]) as file:
                    return file.page(0)
            except ImageError as error:
                raise ImageError(f"{images[index].path}, in its volume: {error}") from None

        with self.open(images[0]) as first:
            return self._view(first.format, load, len(images), [series], is_folder=True)

    def _view(
        self,
        format: str,
        load: Callable[[int], Page],
        count: int,
        series: Sequence[Series],
        *,
        is_folder: bool = False,
    ) -> ImageFile:
        loaders = [partial(self._prepared, load, index) for index in range(count)]
        return ImageFile(io.BytesIO(), format, Contents(loaders, series, is_folder=is_folder))

    def _prepared(self, load: Callable[[int], Page], index: int) -> Page:
        page = load(index)
        if self.alpha_is_data:
            page = page.with_alpha_as_data()
        for add in self.additions:
            page = add(index, page)
        if not self.warnings and page.has_noisy_alpha:
            self.warnings.append(_NOISY_ALPHA)
        return page


def check_sigma_on_files(
    sigma: float | None, images: Iterable[Input], *, data_range: float | None, max_pixels: int
) -> None:
    """Tries a noise level above 1 on the first readable image, before anything is written."""
    if sigma is None or sigma <= 1:
        return
    for image in images:
        with (
            suppress(ImageError, OSError),
            image.open(max_pixels) as file,
        ):
            page = next(file.pages())
            visible = page.pixels if page.visible is None else page.pixels[page.visible]
            check_sigma(sigma, visible, data_range or page.full_scale)
            return
