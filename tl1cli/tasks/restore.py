"""What `tl1 deblur`, `tl1 inpaint` and `tl1 upscale` do to one file."""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli import engine
from tl1cli.batch.job import Job
from tl1cli.core.arrays import Floats, Mask
from tl1cli.degradations import Degradation
from tl1cli.degradations.blur import Blurring
from tl1cli.degradations.holes import Holes
from tl1cli.degradations.shrinking import Shrinking
from tl1cli.engine import Executor
from tl1cli.errors import ImageError
from tl1cli.formats import ImageFile, Page
from tl1cli.formats.common.series import CHANNEL
from tl1cli.frozen import frozen
from tl1cli.methods.solution import Solution
from tl1cli.pixels.stored import is_number
from tl1cli.settings import Boundary
from tl1cli.tasks.companions import GivenPsf, Masks
from tl1cli.tasks.pages import Place, Solved, map_pages, solve_pages
from tl1cli.tasks.solve import SolveTask
from tl1cli.tasks.sources import PageSet, image_of_page


class RestoreTask(SolveTask):
    restores = True

    def restore(
        self, page: Page, degradation: Degradation, executor: Executor, missing: Mask | None = None
    ) -> tuple[NDArray[Any], Solution]:
        """The page's new pixels, and their record."""
        image = image_of_page(page).without(missing)
        plan = engine.plan(image, self.settings, degradation)
        solution = engine.run(image, plan, executor)
        shape = (*solution.image.shape[1:3], *page.pixels.shape[2:])
        return solution.image.reshape(shape), solution


@frozen(kw_only=True)
class DeblurTask(RestoreTask):
    command = "deblur"
    tag = "deblurred"
    takes_volumes = True

    psf: GivenPsf
    boundary: Boundary | None = None

    def own_settings(self) -> dict[str, object]:
        digest = hashlib.sha256()
        for each in self.psf.channels:
            if isinstance(each, str):
                return {"psf": each, "boundary": self.boundary}
            digest.update(repr(each.shape).encode() + each.astype("<f8").tobytes())
        size = self.psf.voxel_size
        steps = size[:3] if size and size.unit else None
        return {"psf": digest.hexdigest()[:16], "psf_spacing": steps, "boundary": self.boundary}

    def solve_pages(self, file: ImageFile, job: Job, executor: Executor) -> Iterator[Solved]:
        warnings: list[str] = []

        def psfs(pages: PageSet, axes: int) -> list[Floats]:
            each, moved = self.psf.fitted(axes, pages.series.voxel_size)
            warnings.extend(moved)
            count = pages.series.length(CHANNEL)
            if 1 < count != len(each) > 1:
                raise ImageError(f"it has {count} channels, but the PSF has {len(each)}")
            return [each[pages.channel]] if count == len(each) else each

        def in_volume(pages: PageSet) -> Blurring:
            return Blurring.of(psfs(pages, axes=3), self.boundary)

        def solve_page(_: int, page: Page, place: Place, executor: Executor) -> Solved:
            turned = [_as_stored(each, page) for each in psfs(place.pages, axes=2)]
            pixels, solution = self.restore(page, Blurring.of(turned, self.boundary), executor)
            return page.with_pixels(pixels), solution

        for page, solution in solve_pages(file, self.settings, executor, solve_page, in_volume):
            yield page, replace(solution, warnings=(*solution.warnings, *set(warnings)))


def _as_stored(psf: Floats, page: Page) -> Floats:
    """Turned about its origin."""
    odd = np.pad(psf, [(0, 1 - size % 2) for size in psf.shape])
    return psf if (turned := page.as_stored(odd)) is odd else turned


@frozen(kw_only=True)
class InpaintTask(RestoreTask):
    command = "inpaint"
    tag = "inpainted"
    mask_is_missing = True

    denoise: bool = False

    def own_settings(self) -> dict[str, object]:
        return {"denoise": self.denoise}

    def solve_pages(self, file: ImageFile, job: Job, executor: Executor) -> Iterator[Solved]:
        """A page without holes is nothing to remark on, but a whole file without any is."""
        count = file.page_count
        is_copy = True
        warnings: list[str] = []
        with ExitStack() as files:
            masks = job.mask and Masks(job.mask, file, self.max_pixels, warnings)
            if masks:
                files.callback(masks.close)

            def fill(index: int, page: Page, executor: Executor) -> Solved:
                return self._fill(page, masks(index, page) if masks else None, executor)

            filled = map_pages(fill, file, executor, range(count))
            for number, (page, solution) in enumerate(filled, 1):
                is_copy &= solution.unchanged is not None
                if is_copy and number == count:
                    warnings.append(f"{solution.unchanged}, so it was copied")
                own = (*solution.warnings, *set(warnings))
                yield page, replace(solution, unchanged=None, warnings=own)

    def _fill(self, page: Page, marked: Mask | None, executor: Executor) -> Solved:
        """Without a mask, it fills the gaps that the file itself marks."""
        gaps = _gaps(page) if marked is None else marked[..., None]
        if page.mask is not None and not page.mask.any():  # set apart whole, as a flat field is
            gaps = np.zeros_like(gaps)
        holes = np.asarray(gaps.any(axis=2))
        pixels, solution = self.restore(page, Holes(holes, denoise=self.denoise), executor, holes)
        if marked is None and solution.sigma is None:
            pixels = np.where(gaps.reshape(page.pixels.shape), pixels, page.pixels)
        if page.bilevel:
            pixels = np.where(pixels > 127, np.uint8(255), np.uint8(0))
        return page.with_filled_pixels(pixels, holes), solution


def _gaps(page: Page) -> Mask:
    """(H, W, C). Transparency is not a gap."""
    samples = np.atleast_3d(page.pixels)
    gaps = ~is_number(samples)
    if (measured := replace(page, alpha=None).visible) is not None:
        # Where only some bands have no data, the others keep their values.
        marked = samples == page.nodata
        gaps |= ~measured[..., None] & (marked | ~marked.any(axis=2, keepdims=True))
    return gaps


@frozen(kw_only=True)
class UpscaleTask(RestoreTask):
    command = "upscale"
    tag = "upscaled"
    scores_input = False

    scale: int
    denoise: bool = False

    def check(self) -> None:
        super().check()
        Shrinking(self.scale)

    def own_settings(self) -> dict[str, object]:
        return {"scale": self.scale, "denoise": self.denoise}

    def solve_pages(self, file: ImageFile, job: Job, executor: Executor) -> Iterator[Solved]:
        return map_pages(self._enlarge, file, executor, range(file.page_count))

    def _enlarge(self, _: int, page: Page, executor: Executor) -> Solved:
        if page.pixels.shape[0] * page.pixels.shape[1] * self.scale**2 > self.max_pixels:
            raise ImageError(
                f"enlarged, it would have over {self.max_pixels:,} pixels; raise --max-pixels"
            )
        shrinking = Shrinking(self.scale, denoise=self.denoise)
        pixels, solution = self.restore(page, shrinking, executor)
        if page.mask is not None:  # what it hides is kept, as a value for no data is
            is_hidden = shrinking.repeated(~page.mask)
            pixels[is_hidden] = shrinking.repeated(page.pixels)[is_hidden]
        return page.with_enlarged_pixels(pixels), solution
