"""The ADMM step for a model with an operator, with the differences' half of it in C."""

import math

import numpy as np

from tl1cli.core.kernels import _stencil
from tl1cli.core.penalties import L1, TL1, Curved, Floats, Penalty
from tl1cli.core.problem import Model, Norms, Scheme, norm
from tl1cli.core.split_update import SplitUpdate

_TAPS, _CHUNK = 4, 1024  # as in kernels/stencil.c
_Stencil = tuple[list[int], list[float], float, float, float, float]


class StencilIterate:
    """Takes the steps of `NumpyIterate`, in float32: for TL1 or L1, plain or curved, with one
    inner step and beta + eta above 3 rho.

    The kernel's arrays have a rim of one pixel, which holds what lies beyond the boundary.
    """

    def __init__(self, f: Floats, model: Model, scheme: Scheme, start: Floats) -> None:
        self._f, self._u = f, start
        self._update_image = SplitUpdate(f, start, model, scheme)
        self._wraps = model.boundary == "periodic"
        self._shape, self._core = tuple(n + 2 for n in f.shape), (np.s_[1:-1],) * f.ndim
        size = math.prod(self._shape)
        first = int(np.ravel_multi_index((1,) * f.ndim, self._shape))
        self._span = first, first + math.ceil((size - 2 * first) / _CHUNK) * _CHUNK

        stencils = _stencils(model, self._shape)
        tau = 1 / (scheme.beta + scheme.eta)
        proxes = _proxes(model.penalty, tau, f.ndim)
        self._stencils = [
            (*stencil, scheme.relaxation, scheme.beta * tau, *prox)
            for stencil, prox in zip(stencils, proxes, strict=True)
        ]
        self._padded, self._inside, self._pull = np.zeros((3, size + _CHUNK), np.float32)
        self._d, self._b = np.zeros((2, len(stencils), size + _CHUNK), np.float32)
        self._as_image(self._inside)[self._core] = 1
        # A step that neither relaxes nor shrinks sets d = D u.
        self._step_differences([(*stencil, 1, 1, 0, 0) for stencil in stencils])

    def begin_outer_step(self) -> None:
        """Implied, with one inner step."""

    def advance(self, steps: int) -> Norms:
        for _ in range(steps):
            previous = self._u
            self._u = self._update_image.given_adjoint(self._as_image(self._pull)[self._core])
            residual = self._step_differences(self._stencils)
        return Norms(norm(self._u - previous), residual, norm(self._u - self._f))

    def image(self) -> Floats:
        return self._u

    def _step_differences(self, stencils: list[_Stencil]) -> float:
        """Leaves D^T (d - b) in the core of `_pull`, and returns |D u - d|."""
        padded, pull = self._as_image(self._padded), self._as_image(self._pull)
        sources = [-2, 1] if self._wraps else [1, -2]  # of the first and the last line
        padded[self._core] = self._u
        for axis in range(padded.ndim):
            lines = padded.swapaxes(0, axis)
            lines[[0, -1]] = lines[sources]
        self._pull.fill(0)
        squares = sum(
            _stencil.step(self._padded, self._inside, d, b, self._pull, self._span, stencil)
            for d, b, stencil in zip(self._d, self._b, stencils, strict=True)
        )
        for axis in range(pull.ndim):
            lines = pull.swapaxes(0, axis)
            lines[sources[0]] += lines[0]
            lines[sources[1]] += lines[-1]
        return math.sqrt(squares)

    def _as_image(self, field: Floats) -> Floats:
        return field[:-_CHUNK].reshape(self._shape)


def _stencils(model: Model, shape: tuple[int, ...]) -> list[tuple[list[int], list[float]]]:
    """Each kind of difference as (offsets, taps), read off its response to one pixel."""
    impulse = np.pad(np.ones((1,) * len(shape)), 2)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    stencils = []
    for response in model.differences.apply(impulse):
        offsets, taps = (2 - np.argwhere(response)) @ strides, response[response != 0]
        unused = [0] * (_TAPS - len(taps))
        stencils.append((offsets.tolist() + unused, taps.tolist() + unused))
    return stencils


def _proxes(penalty: Penalty, tau: float, axes: int) -> list[tuple[float, float]]:
    """(threshold, 1 / a) for each kind of difference."""
    match penalty:
        case L1():
            return [(tau, 0)] * axes
        case TL1(a):
            return [(penalty.threshold(tau), 1 / a)] * axes
        case Curved(first, curvature):
            pure, mixed = (tau * curvature, 0), (2 * tau * curvature, 0)
            return [*_proxes(first, tau, axes), *[pure] * axes, *[mixed] * math.comb(axes, 2)]
    raise TypeError(f"no kernel for {penalty}")
