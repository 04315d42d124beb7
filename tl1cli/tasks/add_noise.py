"""What `tl1 add-noise` does to one file."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tl1cli.batch.plan import Job
from tl1cli.batch.pool import Share
from tl1cli.batch.run import Outcome, row_of, write_draft
from tl1cli.formats import Page, open_image
from tl1cli.noise.simulate import add_noise
from tl1cli.pixels.scale import Scale


@dataclass(frozen=True, kw_only=True)
class AddNoiseTask:
    sigma: float
    seed: int
    as_float: bool
    quality: int | None
    data_range: float | None
    max_pixels: int

    def __call__(self, job: Job, share: Share) -> Outcome:
        with open_image(job.image.readable(), max_pixels=self.max_pixels) as file:

            def noisy(index: int, page: Page) -> Page:
                share.progress(index / file.page_count)
                return self._add_to_page(page, seed_for(self.seed, job.image.name, index))

            pages = (noisy(index, page) for index, page in enumerate(file.pages()))
            draft, losses = write_draft(job, pages, file, self.quality)
        return Outcome(row_of(job, "ok"), losses, draft)

    def _add_to_page(self, page: Page, seed: Sequence[int]) -> Page:
        clean, full_scale = page.pixels, self.data_range or page.full_scale
        if self.as_float:
            clean, full_scale = Scale.of(clean, full_scale).to_unit(clean, np.float32), None
        noisy = add_noise(clean, self.sigma, seed=seed, data_range=full_scale)
        if (visible := page.visible) is not None:  # "no data" must stay "no data"
            noisy[~visible] = clean[~visible]
        return replace(page, data_range=self.data_range).with_pixels(noisy)


def seed_for(seed: int, name: str, page: int = 0) -> list[int]:
    """The seed of one page of the file with this relative path. Users' data depends on it."""
    return [seed, int.from_bytes(hashlib.sha256(os.fsencode(name)).digest(), "big"), page]
