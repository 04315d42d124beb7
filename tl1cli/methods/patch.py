"""tl1-patch, applied to a whole image."""

import numpy as np

from tl1cli.auto import patch_parameters
from tl1cli.auto.noise_level import measure_noise
from tl1cli.auto.spectrum import camera_spectrum
from tl1cli.core import kernels, patch
from tl1cli.core.penalties import TL1, Floats
from tl1cli.methods import tiles
from tl1cli.methods.job import Job
from tl1cli.solution import Solution


class PatchFilter:
    """The filter for one job, which must have some noise. Strength scales the noise it assumes."""

    def __init__(self, job: Job, strength: float) -> None:
        self.native = kernels.serve(job.settings)
        self._levels = strength * _noise_levels(job)
        self._a, self._mu = _in_noise_units(job.settings.a, job.settings.mu, job.noise.sigma)
        sigma = strength * job.noise.sigma
        self.a = self._a * sigma
        self.mu = self._mu * (self.a + 1) / (self._a + 1) / sigma / sigma

    def __call__(self, planes: Floats) -> Floats:
        single = planes.astype(np.float32, copy=False)
        return patch.denoise_planes(
            single, self._levels, a=self._a, mu=self._mu, native=self.native
        )


def denoise(job: Job) -> Solution:
    if not job.noise.sigma:
        return job.leave_unchanged()
    shrink = PatchFilter(job, job.settings.strength)
    size = job.planes.height, job.planes.width
    layout = tiles.split(*size, halo=patch.HALO, alignment=patch.ALIGNMENT)
    job.process(layout, lambda planes: (shrink(planes), None))
    return Solution(
        image=job.target,
        method="tl1-patch",
        backend=kernels.name(shrink.native),
        noise=job.noise.kind,
        sigma=job.noise.sigma,
        a=shrink.a,
        mu=shrink.mu,
    )


def _noise_levels(job: Job) -> Floats:
    """(C, 8, 8): per plane and frequency."""
    noise = job.noise
    if noise.kind == "camera":
        spectrum = camera_spectrum(job.sample.planes.swapaxes(0, 1))
        measured = measure_noise(job.sample, "camera").sigma if job.settings.sigma else noise.sigma
        if measured:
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
