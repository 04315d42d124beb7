"""The ADMM step for a model with an operator, with the updates of d and b in C.

An operator is a blur or a sampling in the data term. u is the image, d the variable that is to
equal its differences D u, and b the scaled dual of that constraint.

`SplitUpdate` updates u, by SciPy's transforms. The kernel in kernels/stencil.c does the rest of
the step: eqs. (15), (16) and (18) of Choudhury, Jia and Lou. numpy_iterate.py is the twin in NumPy.

The kernel sees the image as one flat array, with a rim of one pixel on every side that holds what
lies beyond the boundary. Each kind of difference is then the same stencil at every pixel:

    (D u)[i] = sum over k of  taps[k] u[i + offsets[k]].
"""

import math
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.kernels import _stencil
from tl1cli.core.penalties import L1, TL1, Penalty, WithCurvature
from tl1cli.core.problem import Model, Scheme, StepNorms, norm
from tl1cli.core.split_update import SplitUpdate

# As in kernels/stencil.c.
_TAPS = 4  # the most pixels in a difference, which a mixed second one has
_CHUNK = 1024  # the kernel works on whole chunks of this many floats


class _Stencil(NamedTuple):
    """One kind of difference in the flat array. Taps that it does not need are 0."""

    offsets: list[int]
    taps: list[float]


class _Shrinkage(NamedTuple):
    """The TL1 prox on one kind of difference. With 1 / a = 0 it is soft thresholding."""

    threshold: float
    inverse_a: float = 0


class _Update(NamedTuple):
    """The constants for updating one kind of difference: `Update` in kernels/stencil.c."""

    offsets: list[int]
    taps: list[float]
    relaxation: float
    beta_tau: float
    threshold: float
    inverse_a: float


class StencilIterate:
    """The variables of a solve, in float32. It takes the same steps as `NumpyIterate`.

    The penalty must be TL1 or L1, with or without second differences. The scheme must have one
    inner step. The kernel finds the TL1 prox by Newton's method, which needs beta + eta of at least
    3 rho, where rho is the penalty's modulus of weak convexity.
    """

    def __init__(self, f: Floats, model: Model, scheme: Scheme, start: Floats) -> None:
        """Starts from u = `start`, d = D u and b = 0."""
        self._f = f
        self._u = start
        self._update_image = SplitUpdate(f, start, model, scheme)

        self._padded_shape = tuple(length + 2 for length in f.shape)
        self._interior = (slice(1, -1),) * f.ndim
        # Along any axis of the padded image, the indices of the lines that are copied to the rim's
        # lines 0 and -1. The image's own first and last lines are 1 and -2.
        self._rim_sources = [-2, 1] if model.boundary == "periodic" else [1, -2]
        self._span = _interior_span(self._padded_shape)

        stencils = _stencils(model, self._padded_shape)
        tau = 1 / (scheme.beta + scheme.eta)
        shrinkages = _shrinkages(model.penalty, tau, f.ndim)
        self._updates = [
            _Update(*stencil, scheme.relaxation, scheme.beta * tau, *shrinkage)
            for stencil, shrinkage in zip(stencils, shrinkages, strict=True)
        ]

        # Flat arrays, with room for the last chunk to run over. d and b have one for each stencil.
        length = math.prod(self._padded_shape) + _CHUNK
        self._padded_u, self._is_interior, self._adjoint = np.zeros((3, length), np.float32)
        self._d, self._b = np.zeros((2, len(stencils), length), np.float32)
        self._as_image(self._is_interior)[self._interior] = 1

        # From d = b = 0, an update that neither relaxes nor shrinks sets d = D u and leaves b = 0.
        copying = [
            _Update(*stencil, relaxation=1, beta_tau=1, threshold=0, inverse_a=0)
            for stencil in stencils
        ]
        self._update_differences(copying)

    def begin_outer_step(self) -> None:
        """Does nothing: with one inner step, the anchor d^k is always the current d."""

    def advance(self, steps: int) -> StepNorms:
        """Takes so many ADMM steps, eq. (10), and returns the norms of the last."""
        for _ in range(steps):
            previous = self._u
            adjoint = self._as_image(self._adjoint)[self._interior]  # D^T (d - b)
            self._u = self._update_image.given_adjoint(adjoint)
            residual = self._update_differences(self._updates)
        return StepNorms(
            change=norm(self._u - previous), residual=residual, removed=norm(self._u - self._f)
        )

    def image(self) -> Floats:
        """The current u. Each step makes a new array, so this needs no copy."""
        return self._u

    def _update_differences(self, updates: list[_Update]) -> float:
        """Updates d and b from the current u, and returns the residual |D u - d|.

        It leaves D^T (d - b), which the next update of u needs, in the interior of `_adjoint`.
        """
        self._pad_u()
        self._adjoint.fill(0)
        # Each call updates one kind of difference in place, adds its part of D^T (d - b) to
        # `_adjoint`, and returns its part of |D u - d|^2.
        squared_residuals = [
            _stencil.step(
                self._padded_u, self._is_interior, d, b, self._adjoint, self._span, update
            )
            for d, b, update in zip(self._d, self._b, updates, strict=True)
        ]
        self._fold_rim_of_adjoint()
        return math.sqrt(sum(squared_residuals))

    def _pad_u(self) -> None:
        """Copies u into its flat array, and fills the rim by wrapping around or by reflecting."""
        padded = self._as_image(self._padded_u)
        padded[self._interior] = self._u
        for axis in range(padded.ndim):
            lines = padded.swapaxes(0, axis)  # a view with that axis first
            lines[[0, -1]] = lines[self._rim_sources]

    def _fold_rim_of_adjoint(self) -> None:
        """Adds each line of the rim to the line that it repeats, which is the padding's adjoint."""
        adjoint = self._as_image(self._adjoint)
        source_of_first, source_of_last = self._rim_sources
        for axis in range(adjoint.ndim):
            lines = adjoint.swapaxes(0, axis)  # a view with that axis first
            lines[source_of_first] += lines[0]
            lines[source_of_last] += lines[-1]

    def _as_image(self, flat: Floats) -> Floats:
        """A view of one of the flat arrays, in the shape of the image with its rim."""
        return flat[:-_CHUNK].reshape(self._padded_shape)


def _interior_span(padded_shape: tuple[int, ...]) -> tuple[int, int]:
    """The flat (start, stop) that covers every pixel within the rim, in whole chunks."""
    first_pixel = (1,) * len(padded_shape)
    start = int(np.ravel_multi_index(first_pixel, padded_shape))
    # As many floats follow the last pixel as precede the first.
    length = math.prod(padded_shape) - 2 * start
    return start, start + math.ceil(length / _CHUNK) * _CHUNK


def _stencils(model: Model, padded_shape: tuple[int, ...]) -> list[_Stencil]:
    """The stencil of each kind of difference, in the order of the stack D u: (dx, dy, ...).

    It is read off D's response to an image that is 1 at its centre, and 0 elsewhere.
    """
    axes = len(padded_shape)
    centre = 2  # differences reach one pixel, so their response stays clear of the boundary
    impulse = np.pad(np.ones((1,) * axes), centre)
    strides = [math.prod(padded_shape[axis + 1 :]) for axis in range(axes)]
    stencils = []
    for response in model.differences.apply(impulse):
        # The difference at a place p responds if it reads the pixel at the offset centre - p.
        places = np.argwhere(response)  # (tap, axis)
        offsets = (centre - places) @ strides  # for each tap, in the flat array
        taps = response[response != 0]
        unused = [0] * (_TAPS - len(taps))
        stencils.append(_Stencil(offsets.tolist() + unused, taps.tolist() + unused))
    return stencils


def _shrinkages(penalty: Penalty, tau: float, axes: int) -> list[_Shrinkage]:
    """The prox of tau times the penalty on each kind of difference, in the order of the stack D u.

    That is a first difference for each axis. With curvature, a pure second one (dxx) for each axis
    follows, and then a mixed one (dxy) for each pair of axes, which counts twice, for dxy and dyx.
    """
    match penalty:
        case L1():
            return [_Shrinkage(threshold=tau)] * axes
        case TL1(a):
            return [_Shrinkage(penalty.threshold(tau), inverse_a=1 / a)] * axes
        case WithCurvature(first, curvature):
            pure = [_Shrinkage(threshold=tau * curvature)] * axes
            mixed = [_Shrinkage(threshold=2 * tau * curvature)] * math.comb(axes, 2)
            return _shrinkages(first, tau, axes) + pure + mixed
    raise TypeError(f"no kernel for {penalty}")
