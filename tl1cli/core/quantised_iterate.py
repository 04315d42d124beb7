"""The ADMM step for a model whose operator is a `Quantisation`, with both of its halves in C."""

from dataclasses import replace

import numpy as np

from tl1cli.core.native_iterate import NativeIterate
from tl1cli.core.penalties import Floats
from tl1cli.core.problem import Model, Norms, Scheme, norm
from tl1cli.core.quantisation import Quantisation


class QuantisedIterate:
    """Splits off v = u, as `SplitUpdate` does. What is left is a step of plain denoising, with
    beta_data for mu and the constraint's target for the data.
    """

    def __init__(self, f: Floats, model: Model, scheme: Scheme, start: Floats) -> None:
        assert model.operator
        cells = model.operator.sampling
        assert isinstance(cells, Quantisation)
        self._step_data = cells.native_step(model.mu / scheme.beta_data, scheme.relaxation)
        self._f = np.ascontiguousarray(f, np.float32)
        self._u, self._v, self._target = np.array([start] * 3, np.float32)
        denoising = replace(model, mu=scheme.beta_data, operator=None)
        self._denoiser = NativeIterate(start, denoising, scheme, start)
        self._has_started = False

    def begin_outer_step(self) -> None:
        """Implied, with one inner step."""

    def advance(self, steps: int) -> Norms:
        """v moves at the start of each step, since after the last no one would need it."""
        for left in range(steps, 0, -1):
            self._step_data(self._u, self._f, self._v, self._target)
            if not self._has_started:
                self._target[:] = self._v  # the dual starts at 0
                self._has_started = True
            self._denoiser.set_data(self._target)
            norms = self._denoiser.advance(1, measures=left == 1)
            self._denoiser.image(out=self._u)
        return norms._replace(removed=norm(self._u - self._f))

    def image(self) -> Floats:
        return np.array(self._u)
