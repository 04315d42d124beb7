"""tl1-patch, applied to a whole image."""

import numpy as np

from tl1cli.core import kernels, patch
from tl1cli.core.penalties import TL1, Floats
from tl1cli.methods import patch_parameters, tiles
from tl1cli.methods.assignment import Assignment
from tl1cli.methods.solution import Solution
from tl1cli.noise.noise_level import measure_noise
from tl1cli.noise.spectrum import camera_spectrum


class PatchFilter:
    """The filter for one work, which must have some noise. Strength scales the noise it assumes."""

    def __init__(self, work: Assignment, strength: float) -> None:
        self.native = kernels.serve(work.settings)
        self._levels = strength * _noise_levels(work)
        self._a, self._mu = _in_noise_units(work.settings.a, work.settings.mu, work.noise.sigma)
        sigma = strength * work.noise.sigma
        self.a = self._a * sigma
        self.mu = self._mu * (self.a + 1) / (self._a + 1) / sigma / sigma

    def __call__(self, planes: Floats) -> Floats:
        single = planes.astype(np.float32, copy=False)
        return patch.denoise_planes(
            single, self._levels, a=self._a, mu=self._mu, native=self.native
        )


def denoise(work: Assignment) -> Solution:
    if not work.noise.sigma:
        return work.leave_unchanged()
    shrink = PatchFilter(work, work.settings.strength)
    layout = tiles.split(work.planes.shape, halo=patch.HALO, alignment=patch.ALIGNMENT)
    work.process(layout, lambda planes: (shrink(planes), None))
    return Solution(
        image=work.target,
        method="tl1-patch",
        backend=kernels.name(shrink.native),
        noise=work.noise.kind,
        sigma=work.noise.sigma,
        a=shrink.a,
        mu=shrink.mu,
    )


def _noise_levels(work: Assignment) -> Floats:
    """(C, 8, 8): per plane and frequency."""
    noise = work.noise
    if noise.kind == "camera":
        spectrum = camera_spectrum(work.sample.planes.swapaxes(0, 1))
        if measured := measure_noise(work.sample, "camera").sigma:
            return spectrum * np.float32(noise.sigma / measured)
    # A plane without noise, such as the chroma of a grey picture, still needs a positive level.
    levels = np.maximum(noise.levels, 1e-3 * noise.sigma).astype(np.float32)
    return levels[:, None, None] * np.ones((8, 8), np.float32)


def _in_noise_units(a: float | None, mu: float | None, sigma: float) -> tuple[float, float]:
    """The (a, mu) whose prox does to x / sigma what the given pair's does to x."""
    unit_a = a / sigma if a else patch_parameters.A
    if mu:
        return unit_a, mu * sigma * sigma * (unit_a + 1) / (unit_a * sigma + 1)
    threshold = TL1(patch_parameters.A).threshold(1 / patch_parameters.MU)
    return unit_a, 1 / TL1(unit_a).tau_for(threshold)
