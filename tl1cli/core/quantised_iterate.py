"""The ADMM step for JPEG deblocking, whose operator is a `Quantisation`, with both halves in C.

f is the decoded file, u its restoration, and G(D u) the penalty on u's differences. S takes the
weighted DCT coefficients of 8x8 blocks, and the file gives an interval for each coefficient.
"""

from dataclasses import replace

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.native_iterate import NativeIterate
from tl1cli.core.problem import Model, Scheme, StepNorms, norm
from tl1cli.core.quantisation import Quantisation


class QuantisedIterate:
    """The state of the ADMM for  G(D u) + mu/2 |S (u - f)|^2,  with u within the file's intervals.

    As in `SplitUpdate`, the data term acts on a copy v of the image, under the constraint v = u
    with the weight beta_data (Almeida and Figueiredo 2013). With target = v less that constraint's
    scaled dual, a step has two halves:

    1. v and the target move by the prox of the data term (kernels/quantisation.c).
    2. u takes one ADMM step on  G(D u) + beta_data/2 |u - target|^2.

    The second is ordinary denoising of the target, so the usual kernel serves. All planes are
    (H, W), and u starts at `start`.
    """

    def __init__(self, f: Floats, model: Model, scheme: Scheme, start: Floats) -> None:
        assert model.operator
        quantisation = model.operator.sampling
        assert isinstance(quantisation, Quantisation)
        data_weight = model.mu / scheme.beta_data
        # A function of (u, f, v, target), which overwrites the last two.
        self._update_v_and_target = quantisation.native_step(data_weight, scheme.relaxation)
        self._f = np.ascontiguousarray(f, np.float32)
        self._u, self._v, self._target = np.array([start] * 3, np.float32)
        denoising = replace(model, mu=scheme.beta_data, operator=None)
        self._denoiser = NativeIterate(start, denoising, scheme, start)
        self._has_started = False

    def begin_outer_step(self) -> None:
        """Does nothing: each outer step is one ADMM step, so there is no earlier state to keep."""

    def advance(self, steps: int) -> StepNorms:
        """Takes so many steps, and returns the norms of the last.

        Each step updates v before u, since an update of v after the last u would be wasted.
        """
        for step in range(1, steps + 1):
            self._update_v_and_target(self._u, self._f, self._v, self._target)
            if not self._has_started:
                # The very first update only finds v's starting value. The dual starts at 0.
                self._target[:] = self._v
                self._has_started = True
            self._denoiser.set_data(self._target)
            is_last = step == steps
            norms = self._denoiser.advance(1, measures=is_last)
            self._denoiser.image(out=self._u)
        # The denoiser's `removed` is |u - target|, and the stop test needs |u - f|.
        return norms._replace(removed=norm(self._u - self._f))

    def image(self) -> Floats:
        """A copy of the present u."""
        return np.array(self._u)
