"""tl1-patch, applied to a whole image."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tl1cli.core import kernels
from tl1cli.core.penalties import TL1, Floats
from tl1cli.methods import patch_parameters, tiles
from tl1cli.methods.assignment import Assignment
from tl1cli.methods.recipe import Blocks, Link
from tl1cli.methods.solution import Solution
from tl1cli.noise.model import NoiseModel
from tl1cli.settings import Settings


class PatchFilter:
    """The filter for one noise, which must not be 0. Strength scales the noise it assumes."""

    def __init__(self, settings: Settings, noise: NoiseModel, link: Link | None = None) -> None:
        self._link, self._effort = link, settings.effort
        self.native = kernels.serve(settings)
        self._levels = settings.strength * noise.by_frequency()
        self._a, self._mu = _in_noise_units(settings.a, settings.mu, noise.sigma)
        sigma = settings.strength * noise.sigma
        self.a = self._a * sigma
        self.mu = self._mu * (self.a + 1) / (self._a + 1) / sigma / sigma

    def __call__(self, planes: Floats) -> Floats:
        single = planes.astype(np.float32, copy=False)
        form = partial(
            _form(self._link),
            a=self._a,
            mu=self._mu,
            native=self.native,
            effort=self._effort,
        )
        return form(single, self._levels)


def _form(link: Link | None) -> Callable[..., Floats]:
    from tl1cli.core import patch  # the default method starts sooner without it

    def page_by_page(planes: Floats, noise: Floats, **how: Any) -> Floats:
        pages = planes.swapaxes(0, 1)
        return np.stack([patch.denoise_planes(page, noise, **how) for page in pages], axis=1)

    forms: dict[Blocks, Callable[..., Floats]] = {
        "flat": page_by_page,
        "moving": patch.denoise_frames,
        "cubes": patch.denoise_volume,
    }
    return forms[link.blocks] if link else patch.denoise_planes


def denoise(work: Assignment) -> Solution:
    from tl1cli.core.patch import ALIGNMENT, FAST_HALO, HALO

    settings, noise = work.recipe.settings, work.recipe.noise
    if not (noise and noise.sigma):
        return work.leave_unchanged()
    shrink = PatchFilter(settings, noise, work.recipe.link)
    halo = FAST_HALO if settings.effort == "fast" else HALO
    layout = tiles.split(work.planes.shape, halo=halo, alignment=ALIGNMENT)
    work.process(layout, lambda planes: (shrink(planes), None))
    return work.solution(native=shrink.native, a=shrink.a, mu=shrink.mu)


def _in_noise_units(a: float | None, mu: float | None, sigma: float) -> tuple[float, float]:
    """The (a, mu) whose prox does to x / sigma what the given pair's does to x."""
    unit_a = a / sigma if a else patch_parameters.A
    if mu:
        return unit_a, mu * sigma * sigma * (unit_a + 1) / (unit_a * sigma + 1)
    threshold = TL1(patch_parameters.A).threshold(1 / patch_parameters.MU)
    return unit_a, 1 / TL1(unit_a).tau_for(threshold)
