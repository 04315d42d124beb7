"""The images that go with an input, such as a PSF or a mask, as a viewer shows them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.batch.planning.inputs import Input
from tl1cli.batch.running.work import explain
from tl1cli.core.arrays import Floats
from tl1cli.degradations import psf
from tl1cli.errors import ImageError, UsageError
from tl1cli.formats import Dataset, ImageFile, Page, VoxelSize, open_image
from tl1cli.formats.common.series import CHANNEL, UNKNOWN
from tl1cli.settings import Settings

_SAME_STEP = 0.05
_MOST_GREY = 0.2  # of a mask's pixels; soft edges have fewer


class GivenPsf(NamedTuple):
    channels: Sequence[NDArray[Any] | str]
    """The values in a file, or the name of a shape: one for each channel, or one for all."""
    voxel_size: VoxelSize | None = None

    def fitted(self, axes: int, to: VoxelSize | None) -> tuple[list[Floats], list[str]]:
        """Prepared, and on the image's grid if both grids are known; with a warning if moved."""
        try:
            prepared = [psf.prepare(each, axes) for each in self.channels]
        except UsageError as error:  # it passed before the run, so it misfits this file alone
            raise ImageError(str(error)) from None
        if not (to and to.unit and self.voxel_size and self.voxel_size.unit):
            return prepared, []
        pairs = zip(to[:3], self.voxel_size.in_unit(to.unit)[:3], strict=True)
        steps = [new / old if new and old else 1 for new, old in pairs][-axes:]
        if np.allclose(steps, 1, atol=_SAME_STEP):
            return prepared, []
        factors = " x ".join(f"{step:.3g}" for step in steps[::-1])
        warning = f"the PSF has another voxel size, and was resampled by {factors}"
        return [psf.resampled(each, steps) for each in prepared], [warning]


def read_psf(
    given: str, settings: Settings, max_pixels: int, dataset: str | None = None
) -> GivenPsf:
    """It is checked before the run starts."""
    axes = 2 if settings.volume is False else 3
    if psf.is_named(given) and not Path(given).is_file():
        psf.prepare(given, axes)
        return GivenPsf([given])
    if not Path(given).exists():
        raise UsageError(f"--psf {given} is neither a file nor one of {psf.SHAPES}")
    try:
        own = Dataset.of_partner(dataset)
        with open_image(Path(given), max_pixels=max_pixels, dataset=own) as file:
            series, pages = file.series[0], [_light(page) for page in file.pages()]
        stacks = series.stacks()
        is_mixed = len(series.pages) < len(pages) or len({page.shape for page in pages}) > 1
        if is_mixed or len(stacks) > series.length(CHANNEL):
            raise ImageError("a PSF must be one image or one z-stack, for each channel")
        volumes = (np.stack([pages[index] for index in stack]) for stack in stacks)
        channels = [
            each[0] if len(each) == 1 else each for v in volumes for each in np.moveaxis(v, -1, 0)
        ]
        if all(np.array_equal(each, channels[0]) for each in channels):
            del channels[1:]
        for each in channels:
            psf.prepare(each, axes)
    except (ImageError, UsageError, OSError) as error:
        raise UsageError(f"{given}: {explain(error)}") from None
    return GivenPsf(channels, series.voxel_size)


class Companion:
    """An open file whose pages go with those of an image. `role` is its name in messages.

    It has a page for each of the image's. If it `repeats`, it may instead have one for each slice
    of the image's stacks, or one for all. Where both files name their axes, the names decide.
    """

    def __init__(
        self, role: str, own: Input, image: ImageFile, max_pixels: int, *, repeats: bool = True
    ) -> None:
        self._name = f"its {role} {own.path}"
        source = own.readable()
        with self.naming_it():
            self._file = open_image(source, max_pixels=max_pixels, dataset=own.dataset)
        count = self._file.page_count
        pages = _by_axis_names(image, self._file) or _by_order(image, count)
        if not pages or (count != image.page_count and not repeats):
            self.close()
            raise ImageError(f"it has {image.page_count} page(s), but its {role} has {count}")
        self._pages = pages

    def page(self, index: int) -> Page:
        """The one that goes with this page of the image."""
        return self._file.page(self._pages[index])

    def added_to(self, index: int, page: Page) -> Page:
        """The image's page, with what its own page here says of it."""
        raise NotImplementedError

    def close(self) -> None:
        self._file.__exit__()

    @contextmanager
    def naming_it(self) -> Iterator[None]:
        try:
            yield
        except ImageError as error:
            raise ImageError(f"{self._name}: {error}") from None


def _by_axis_names(image: ImageFile, companion: ImageFile) -> dict[int, int] | None:
    """The companion's page for each of the image's, if the image has all of its axes."""
    if len(image.series) != 1 or len(companion.series) != 1:
        return None
    [series] = image.series
    [own] = companion.series
    names = [name for name, length in zip(own.axes, own.shape, strict=True) if length > 1]
    if not names or UNKNOWN in names or any(own.length(n) != series.length(n) for n in names):
        return None
    own_pages = np.reshape(own.pages, [own.length(name) for name in names])
    places = np.indices(series.shape).reshape(len(series.shape), -1)
    partners = own_pages[*(places[series.axes.index(name)] for name in names)]
    return dict(zip(series.pages, partners.tolist(), strict=True))


def _by_order(image: ImageFile, count: int) -> dict[int, int] | None:
    """The same for `count` pages without such axes. None if that number does not fit."""
    stacks = [stack for series in image.series for stack in series.stacks()]
    if all(len(stack) == count for stack in stacks):
        return {index: z for stack in stacks for z, index in enumerate(stack)}
    if count in (1, image.page_count):
        return {index: index % count for index in range(image.page_count)}
    return None


class Masks(Companion):
    """A mask's pages: true where they are nearer their lightest than black, or hold a label."""

    def __init__(self, mask: Input, image: ImageFile, max_pixels: int, warnings: list[str]) -> None:
        super().__init__("mask", mask, image, max_pixels)
        self._warnings = warnings

    def added_to(self, index: int, page: Page) -> Page:
        """The page, of which only the marked pixels count."""
        return replace(page, counted=self(index, page))

    def __call__(self, index: int, page: Page) -> NDArray[np.bool_]:
        with self.naming_it():
            mask = self.page(index)
            light = np.nan_to_num(_light(mask).mean(axis=2))
        if light.max() < mask.scale.span / 2 and mask.pixels.dtype.kind != "f":
            light = np.sign(light)  # too dark for a drawn mask, so it holds labels
        lightest = max(light.max(), 0)
        if np.mean(np.abs(light - lightest / 2) < lightest / 3) > _MOST_GREY:
            self._warnings.append(
                f"{self._name} is not black and white; only its light parts are taken"
            )
        marked = page.as_stored(np.asarray(light > lightest / 2))
        if marked.shape != page.pixels.shape[:2]:
            sizes = [" x ".join(map(str, each.shape[1::-1])) for each in (marked, page.pixels)]
            raise ImageError(f"{self._name} is {sizes[0]}, but the image is {sizes[1]}")
        return marked


def _light(page: Page) -> NDArray[Any]:
    """(H, W, C). Transparent pixels are black."""
    page = page.displayed()
    light = np.atleast_3d(page.pixels).astype(np.float64)
    return light if page.alpha is None else light * page.scale.to_unit(page.alpha)[..., None]
