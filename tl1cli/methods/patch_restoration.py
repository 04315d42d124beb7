"""tl1-patch with an operator: the filter and the data step in turn, at a falling noise level.

That is half-quadratic splitting with a denoiser for the prior (Zhang et al. 2017), plus momentum.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from tl1cli.core import kernels, patch
from tl1cli.core.data_step import data_step
from tl1cli.core.penalties import Floats
from tl1cli.degradations.detail import Amplitudes
from tl1cli.frozen import frozen
from tl1cli.methods import Solver
from tl1cli.methods.gradient_restoration import GradientRestorer
from tl1cli.methods.patch import MU, A
from tl1cli.pixels.block import Block, Log
from tl1cli.settings import Effort, Settings


class _Course(NamedTuple):
    rounds: int
    careful: int
    """How many, at the end, use the full filter. The early ones only have to get close."""
    first: float
    """The filter's level in the first round, in units of the detail."""
    momentum: float
    pilot_share: float


_NOISY = _Course(rounds=9, careful=4, first=0.8, momentum=0.4, pilot_share=0.2)
_EXACT = _Course(rounds=16, careful=10, first=1.2, momentum=0.65, pilot_share=0.1)
_LAST_NOISY = 0.65  # of the geometric mean of noise and detail
_LAST_EXACT = 0.08  # of the detail
_PRIOR_WEIGHT = 0.45
_CG_STEPS = 12


@frozen
class PatchRestorer(Solver):
    settings: Settings
    amplitudes: list[Amplitudes]
    exact: bool
    """Whether the result must agree with the data, rather than have their noise removed."""
    pilot: GradientRestorer
    """Gives the start. Its errors differ from the filter's, so the result keeps a share of it."""

    def solve(self, block: Block, threads: int = 1) -> Floats:
        operator, floor = block.operator, self.pilot.floor(block)
        assert operator
        course, strength = _EXACT if self.exact else _NOISY, self.settings.strength
        noise, detail, _ = np.array(self.amplitudes).T
        noise *= strength
        if self.exact:
            last = _LAST_EXACT * strength * detail
        else:
            last = np.maximum(_LAST_NOISY * np.sqrt(noise * detail), noise)
        schedule = np.geomspace(np.maximum(course.first * detail, last), last, course.rounds)

        def towards_data(z: Floats, start: Floats, level: Floats) -> Floats:
            trusts = ((level / noise) ** 2 / _PRIOR_WEIGHT).tolist()
            # The more the data are trusted, the harder the system is.
            steps = math.ceil(_CG_STEPS * level[0] / schedule[0, 0])
            with fft.set_workers(threads):
                planes = [
                    data_step(operator, f, z[plane], trust, start=start[plane], steps=steps)
                    for plane, (f, trust) in enumerate(zip(block.channels, trusts, strict=True))
                ]
            return np.stack(planes)

        u = previous = pilot = self.pilot.solve(replace(block, log=Log()), threads)
        for left, level in zip(range(course.rounds, 0, -1), schedule, strict=True):
            z = self._filter(
                u + course.momentum * (u - previous), level, self._effort(left, course)
            )
            z = z if floor is None else np.maximum(z, floor)
            is_done = left == 1 and not self.exact  # a data step would put noise back
            previous, u = u, z if is_done else towards_data(z, u, level)
        return u + course.pilot_share * (pilot - u)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"method": "tl1-patch", "backend": kernels.name(kernels.serve(self.settings))}

    def _effort(self, rounds_left: int, course: _Course) -> Effort:
        effort = self.settings.effort
        if effort == "fast" or rounds_left > course.careful:
            return "fast"
        return effort if rounds_left == 1 else "normal"

    def _filter(self, planes: Floats, level: Floats, effort: Effort) -> Floats:
        noise = np.tile(level.astype(np.float32)[:, None, None], (8, 8))
        denoise = patch.denoise_volume if planes.ndim == 4 else patch.denoise_planes
        return denoise(
            planes, noise, a=A, mu=MU, native=kernels.serve(self.settings), effort=effort
        )
