"""What `tl1 add-noise` does to one file."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.batch.job import Job, Outcome
from tl1cli.batch.records.provenance import describe
from tl1cli.batch.running.work import Share
from tl1cli.batch.writing.outputs import write_draft
from tl1cli.formats import Page
from tl1cli.frozen import frozen
from tl1cli.noise.simulate import add_noise, check_noise
from tl1cli.pixels.scale import Scale
from tl1cli.tasks.sources import rescale_of


@frozen(kw_only=True)
class AddNoiseTask:
    sigma: float
    photons: float | None
    rician: bool
    impulses: float
    stripes: float
    seed: int
    as_float: bool
    quality: int | None
    data_range: float | None
    max_pixels: int
    alpha_is_data: bool

    def __post_init__(self) -> None:
        check_noise(self.sigma, **self._kinds)

    @property
    def _kinds(self) -> dict[str, Any]:
        return {
            "photons": self.photons,
            "rician": self.rician,
            "impulses": self.impulses,
            "stripes": self.stripes,
        }

    def __call__(self, job: Job, share: Share) -> Outcome:
        with job.image.open(self.max_pixels) as file:

            def noisy(index: int, page: Page) -> Page:
                share.progress(index / file.page_count)
                return self._add_to_page(page, seed_for(self.seed, job.image.name, index))

            pages = (noisy(index, page) for index, page in enumerate(file.pages()))
            chosen = {"sigma": self.sigma, "seed": self.seed, **self._kinds}
            history = describe("add-noise", {name: value or None for name, value in chosen.items()})
            return write_draft(job, pages, file, quality=self.quality, history=history)

    def _add_to_page(self, page: Page, seed: Sequence[int]) -> Page:
        page = page.with_alpha_as_data() if self.alpha_is_data else page
        clean, full_scale = page.pixels, self.data_range or page.full_scale
        if self.as_float:
            clean, full_scale = Scale.of(clean, full_scale).to_unit(clean, np.float32), None
        noisy = self._noisy(clean, (1, 0) if self.as_float else rescale_of(page), seed, full_scale)
        if (visible := page.visible) is not None:  # "no data" must stay "no data"
            noisy[~visible] = clean[~visible]
        return replace(page, data_range=self.data_range).with_pixels(noisy)

    def _noisy(
        self,
        clean: NDArray[Any],
        rescale: tuple[float, float],
        seed: Sequence[int],
        full_scale: float | None,
    ) -> NDArray[Any]:
        """Photon and Rician noise count from the real zero, which need not be the stored one."""
        slope, intercept = rescale
        if not (self.photons or self.rician) or (slope > 0 and not intercept):
            return add_noise(clean, self.sigma, seed=seed, data_range=full_scale, **self._kinds)
        scale, zero, direction = Scale.of(clean, full_scale), -intercept / slope, np.sign(slope)
        light = direction * (clean.astype(np.float64) - zero)
        noisy = add_noise(light, self.sigma, seed=seed, data_range=scale.span, **self._kinds)
        return scale.quantise(zero + direction * noisy)


def seed_for(seed: int, name: str, page: int = 0) -> list[int]:
    """The seed of one page of the file with this relative path. Users' data depends on it."""
    return [seed, int.from_bytes(hashlib.sha256(os.fsencode(name)).digest(), "big"), page]
