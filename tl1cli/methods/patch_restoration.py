"""tl1-patch for deblurring, inpainting and enlarging.

This is half-quadratic splitting with a denoiser for the prior (Zhang et al. 2017), plus momentum.
With an operator A, and data f whose noise has the standard deviation sigma, each round takes two
steps:

    z = the patch filter of  u + momentum (u - previous u),  for white noise of the round's level
    u = argmin over u of  trust |A u - f|^2 + |u - z|^2,  trust = level^2 / (lambda sigma^2)

The *level* is the standard deviation of the noise that the filter is told to remove, and it falls
from round to round. The first u is the *pilot*, a rough result of the gradient method. No
convergence theorem covers this.

Each plane (grey, or luma and two of chroma) has its own sigma and its own *detail* s, the root mean
square length of the sharp picture's gradient. Data that must be met *exactly* are given a sigma of
s / 1000, so that the same two steps serve for them. The constants are empirical choices, whose
results benchmarks/restoration.py measures.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from tl1cli.core import kernels, patch
from tl1cli.core.arrays import Floats
from tl1cli.core.data_step import data_step
from tl1cli.degradations.detail import Amplitudes
from tl1cli.frozen import frozen
from tl1cli.methods import Solver
from tl1cli.methods.gradient_restoration import GradientRestorer
from tl1cli.methods.patch import DEFAULT_A, DEFAULT_MU
from tl1cli.pixels.block import Block, TileLog
from tl1cli.settings import Effort, Settings


class _Schedule(NamedTuple):
    """The constants that differ between noisy data and data that must be met exactly."""

    rounds: int
    full_rounds: int
    """How many rounds, at the end, filter at more than the fast effort, unless the user asks for
    that one. The early rounds only have to get close."""
    first_level: float
    """The filter's noise level in the first round, in units of s."""
    momentum: float
    pilot_share: float
    """The weight of the starting picture in the result."""


_NOISY = _Schedule(rounds=9, full_rounds=4, first_level=0.8, momentum=0.4, pilot_share=0.2)
_EXACT = _Schedule(rounds=16, full_rounds=10, first_level=1.2, momentum=0.65, pilot_share=0.1)
_LAST_NOISY_LEVEL = 0.65  # in units of sqrt(sigma s)
_LAST_EXACT_LEVEL = 0.08  # in units of s
_PRIOR_WEIGHT = 0.45  # lambda
_FIRST_CG_STEPS = 12  # of conjugate gradients, in the first round's data step behind a blur


@frozen
class PatchRestorer(Solver):
    """Restores the planes of a block together, by the rounds at the top of this file."""

    settings: Settings
    amplitudes: list[Amplitudes]
    """One for each plane."""
    exact: bool
    """Whether the result must agree with the data, rather than have their noise removed."""
    pilot: GradientRestorer
    """Gives the start. Its errors differ from the filter's, so the result keeps a share of it."""

    def solve(self, block: Block, threads: int = 1) -> Floats:
        """The restored planes: the last round's u, blended with a share of the pilot.

        `block.channels` is (C, Y, X) or (C, Z, Y, X), and so is the result. Even for enlarging the
        two have one shape, since the block has already been brought to the result's grid.
        """
        schedule = self._schedule
        levels = self._levels()
        # Photon counts may not fall below the value that stands for no light. Else this is None.
        floor = self.pilot.floor(block)
        # The pilot stops early on purpose, so its log with any warning is dropped.
        start = self.pilot.solve(replace(block, log=TileLog()), threads)

        u = previous = start
        for index, plane_levels in enumerate(levels):
            rounds_left = schedule.rounds - index  # this one included
            effort = self._effort(rounds_left)
            z = self._filter(u + schedule.momentum * (u - previous), plane_levels, effort)
            if floor is not None:
                z = np.maximum(z, floor)

            previous = u
            if rounds_left == 1 and not self.exact:
                u = z  # a last data step would put noise back
            else:
                # A lower trust makes the system better conditioned, so the count of steps falls in
                # proportion to the first plane's level. levels[0, 0] is that level in round 0.
                cg_steps = math.ceil(_FIRST_CG_STEPS * plane_levels[0] / levels[0, 0])
                with fft.set_workers(threads):
                    u = self._towards_data(block, z, plane_levels, start=u, cg_steps=cg_steps)
        return u + schedule.pilot_share * (start - u)

    @property
    def parameters(self) -> dict[str, Any]:
        return {
            "method": "tl1-patch",
            "backend": kernels.backend_name(kernels.are_used(self.settings)),
        }

    @property
    def _schedule(self) -> _Schedule:
        return _EXACT if self.exact else _NOISY

    @property
    def _sigmas(self) -> Floats:
        """sigma for each plane, times --strength."""
        return np.array([each.noise * self.settings.strength for each in self.amplitudes])

    def _levels(self) -> Floats:
        """(rounds, planes): the noise levels that the filter is given, falling geometrically."""
        details = np.array([each.detail for each in self.amplitudes])
        if self.exact:
            last = _LAST_EXACT_LEVEL * self.settings.strength * details
        else:  # the filter must remove at least the data's own noise
            last = np.maximum(_LAST_NOISY_LEVEL * np.sqrt(self._sigmas * details), self._sigmas)
        first = np.maximum(self._schedule.first_level * details, last)
        return np.geomspace(first, last, self._schedule.rounds)

    def _effort(self, rounds_left: int) -> Effort:
        """The filter's effort: fast in the early rounds, then normal, and the user's in the last.

        A user's "fast" holds for all rounds. `rounds_left` includes the present one.
        """
        if self.settings.effort == "fast" or rounds_left > self._schedule.full_rounds:
            return "fast"
        return self.settings.effort if rounds_left == 1 else "normal"

    def _filter(self, planes: Floats, plane_levels: Floats, effort: Effort) -> Floats:
        """(C, Y, X) or (C, Z, Y, X) planes, denoised for white noise with a level for each."""
        # (C, 8, 8): the filter takes a level for each frequency of a patch's DCT.
        flat_spectra = np.tile(plane_levels.astype(np.float32)[:, None, None], (8, 8))
        denoise = patch.denoise_volume if planes.ndim == 4 else patch.denoise_planes
        native = kernels.are_used(self.settings)
        return denoise(
            planes, flat_spectra, a=DEFAULT_A, mu=DEFAULT_MU, native=native, effort=effort
        )

    def _towards_data(
        self, block: Block, z: Floats, plane_levels: Floats, *, start: Floats, cg_steps: int
    ) -> Floats:
        """For each plane f of the block, argmin over u of  trust |A u - f|^2 + |u - z|^2.

        If A has a blur, it is approximated by `cg_steps` of conjugate gradients from `start`.
        """
        assert block.operator
        trusts = ((plane_levels / self._sigmas) ** 2 / _PRIOR_WEIGHT).tolist()
        planes = [
            data_step(block.operator, f, z[plane], trust, start=start[plane], steps=cg_steps)
            for plane, (f, trust) in enumerate(zip(block.channels, trusts, strict=True))
        ]
        return np.stack(planes)
