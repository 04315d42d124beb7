"""A noisy image with its clean original: what parameters are tuned on and judged by."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tl1cli import metrics
from tl1cli.batch.planning.inputs import Input
from tl1cli.engine import Executor, Image, plan, run
from tl1cli.errors import ImageError
from tl1cli.formats import DEFAULT_MAX_PIXELS, Page
from tl1cli.frozen import frozen
from tl1cli.methods.solution import Solution
from tl1cli.noise.simulate import add_noise
from tl1cli.pixels.scale import Scale
from tl1cli.report.pictures import Unit
from tl1cli.settings import Settings
from tl1cli.tasks.add_noise import seed_for

Metric = Literal["ssim", "psnr"]
Window = Literal["gaussian", "flat8"]

_EXCERPT_SIDE, _EXCERPT_BANDS = 768, 4
_PAGES_PER_STACK = 8


@frozen
class StudyCase:
    """A noisy image with its clean original, on which parameters are tuned or judged."""

    clean: Unit
    noisy: NDArray[Any]
    """(H, W, C) in its stored type, so that results are rounded as `tl1 denoise` rounds them."""
    full_scale: float | None = None
    rgb: bool = False
    visible: NDArray[np.bool_] | None = None

    @classmethod
    def of(cls, clean: Page, noisy: Page) -> "StudyCase":
        """From two pages, as they are displayed."""
        clean, noisy = clean.displayed(), noisy.displayed()
        pixels = np.atleast_3d(noisy.pixels)
        truth = np.atleast_3d(clean.scale.to_unit(clean.pixels, np.float32))
        if truth.shape != pixels.shape:
            raise ImageError(f"it is {_shape(truth)}, but its noisy partner is {_shape(pixels)}")
        counts = np.isfinite(truth).all(axis=2) & np.isfinite(pixels).all(axis=2)
        for visible in (clean.visible, noisy.visible):
            if visible is not None:
                counts &= visible
        if not counts.any():
            raise ImageError("it has no visible pixel")
        truth[~counts] = np.nan
        return cls(truth, pixels, noisy.full_scale, noisy.colour == "rgb", noisy.visible)

    def denoise(self, settings: Settings, *, threads: int = 1, history: bool = False) -> Solution:
        image = Image.of(self.noisy, -1, self.rgb, self.visible)
        own = replace(settings, data_range=self.full_scale, volume=False)
        solution = run(image, plan(image, own), Executor(threads, history=history))
        return replace(solution, image=solution.image[0])

    def unit(self, image: NDArray[Any]) -> Unit:
        """The noisy image or a result, made comparable with `clean`."""
        unit = Scale.of(image, self.full_scale).to_unit(image, np.float32)
        unit[np.isnan(self.clean)] = np.nan
        return unit

    def score(self, image: NDArray[Any], metric: Metric, window: Window) -> float:
        if metric == "psnr":
            return metrics.psnr(self.unit(image), self.clean)
        return metrics.ssim(self.unit(image), self.clean, channel_axis=-1, window=window)

    def scores(self, image: NDArray[Any], window: Window) -> tuple[float, float | None]:
        """PSNR and SSIM; an image smaller than the window has no SSIM."""
        psnr = self.score(image, "psnr", window)
        try:
            return psnr, self.score(image, "ssim", window)
        except ImageError:
            return psnr, None

    @property
    def sigma(self) -> float:
        """The root mean square of the noise."""
        return float(10 ** (-metrics.psnr(self.unit(self.noisy), self.clean) / 20))

    def excerpt(self) -> "StudyCase":
        """A bounded stand-in for the search: evenly spread pieces of a large image, joined."""
        pieces = np.ix_(*map(_bands, self.clean.shape[:2]))
        if np.isnan(self.clean[pieces]).all():
            return self
        visible = None if self.visible is None else self.visible[pieces]
        return replace(self, clean=self.clean[pieces], noisy=self.noisy[pieces], visible=visible)


@frozen(kw_only=True)
class CaseReader:
    """Makes cases from files. A long stack gives a few evenly spaced pages."""

    seed: int = 0
    data_range: float | None = None
    max_pixels: int = DEFAULT_MAX_PIXELS

    def with_noise(self, clean: Input, sigma: float) -> Iterator[StudyCase]:
        """With the very noise that `tl1 add-noise --float` adds."""
        for index, page in self._pages(clean):
            unit = page.scale.to_unit(page.pixels, np.float32)
            noisy = add_noise(unit, sigma, seed=seed_for(self.seed, clean.name, index))
            yield StudyCase.of(page, replace(page.with_pixels(noisy), full_scale=None))

    def paired(self, clean: Input, noisy: Input) -> Iterator[StudyCase]:
        noisy.readable()
        count = self.page_count(clean)
        try:
            if (other_count := self.page_count(noisy)) != count:
                raise ImageError(f"it has {other_count} page(s), not {count}")
            for (_, page), (_, partner) in zip(self._pages(clean), self._pages(noisy), strict=True):
                yield StudyCase.of(page, partner)
        except ImageError as error:
            raise ImageError(f"paired with {noisy.path}: {error}") from None

    def page_count(self, image: Input) -> int:
        with image.open(self.max_pixels) as file:
            return file.page_count

    def _pages(self, image: Input) -> Iterator[tuple[int, Page]]:
        with image.open(self.max_pixels) as file:
            step = -(-file.page_count // _PAGES_PER_STACK)
            for index, page in islice(enumerate(file.pages()), 0, None, step):
                full_scale = page.full_scale_beside_another(self.data_range)
                yield index, replace(page, full_scale=full_scale)


def _bands(length: int) -> NDArray[np.intp]:
    """The rows or columns that an excerpt keeps."""
    if length <= _EXCERPT_SIDE:
        return np.arange(length)
    width = _EXCERPT_SIDE // _EXCERPT_BANDS
    centres = (np.arange(_EXCERPT_BANDS) + 0.5) * length / _EXCERPT_BANDS
    return np.add.outer((centres - width / 2).astype(np.intp), np.arange(width)).ravel()


def _shape(pixels: NDArray[Any]) -> str:
    return "{1}x{0} with {2} channel(s)".format(*pixels.shape)
