"""The ADMM step for denoising, taken by the C kernel. numpy_iterate.py is its twin in NumPy.

This file sets up the kernel's arguments. kernels/admm.c says how the kernel's step differs from
the paper's, and kernels/admm_state.h how its state array is laid out.

f is the noisy image, u its estimate, d the variable that is to equal u's differences D u, and b the
scaled dual. The *prox* is the penalty's proximal map, with the step size tau = 1 / (beta + eta),
and its *threshold* is the magnitude up to which it gives 0. rho is the penalty's modulus of weak
convexity; at tau rho = 1 the prox begins to have a jump.

The state holds each row of pixels as several *fields*, each with one value for every column: f, u,
then the *edge fields* (d - b, b and perhaps d^k, for each axis), and an optional last field.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.kernels import _admm
from tl1cli.core.penalties import L1, MCP, TL1, JointTL1, L1MinusL2, Penalty
from tl1cli.core.problem import Model, Scheme, StepNorms

_PAD = 16  # floats in the widest vector, and in a cache line; PAD in kernels/admm_state.h
_PIXEL_FIELDS = 2  # f and u, with which each row of the state begins

# Up to each tau rho, so many Newton steps bring the kernel's TL1 prox within 3e-4 thresholds of the
# closed form. tests/core/test_native_iterate.py compares the two.
_NEWTON_STEPS_BY_MAX_TAU_RHO = {1 / 7: 1, 0.5: 2, 0.9: 4, 1.0: 9}
_MAX_JOINT_TAU_RHO = 1 / 4  # the joint prox takes one step, which up to here is within 1e-3


class _ProxKind(IntEnum):
    """`enum Prox` in kernels/admm_state.h."""

    SOFT = 0
    FIRM = 1
    L1_MINUS_L2 = 2
    TL1_ONE_STEP = 3
    TL1_ITERATED = 4
    TL1_JOINT = 5


class _LastField(IntEnum):
    """`enum LastField` in kernels/admm_state.h: what the optional last field of a row holds."""

    NONE = 0
    DATA_WEIGHTS = 1
    COMPANION = 2


class _KernelProx(NamedTuple):
    """A penalty's prox, as the kernel takes it."""

    kind: _ProxKind
    threshold: float
    """In the image's units. It is the unit of all values in the kernel."""
    shape: float = 0
    """The form of the prox. TL1: threshold / a. MCP: the slope of its ramp. l1-l2: alpha."""
    tau_rho: float = 0
    """For TL1 only."""
    newton_steps: int = 0
    """For TL1 only."""


class NativeIterate:
    """The variables of a solve, in one float32 array that the kernel updates in place.

    They are held in units of the prox's threshold, so the image's scale does not matter. The model
    must have reflecting boundaries, first differences only, and no operator.
    """

    def __init__(self, f: Floats, model: Model, scheme: Scheme, start: Floats) -> None:
        """Starts from u = `start`, d = D u and b = 0."""
        tau = 1 / (scheme.beta + scheme.eta)
        prox = _kernel_prox(model.penalty, tau)
        self._unit = prox.threshold
        self._image_shape = f.shape
        floor, ceiling = model.bounds  # in the image's units; infinite if not set
        # The members of `Step` in kernels/admm_state.h.
        self._step_constants = (
            scheme.beta / model.mu,
            scheme.beta * tau,
            scheme.relaxation,
            prox.shape,
            prox.tau_rho,
            prox.kind,
            prox.newton_steps,
            floor / self._unit,
            ceiling / self._unit,
        )

        # Each axis has a field for d - b and one for b. Nested loops need a third, for d^k.
        fields_per_axis = 3 if scheme.max_inner > 1 else 2
        self._edge_field_count = fields_per_axis * f.ndim
        fields = _PIXEL_FIELDS + self._edge_field_count
        last_kind, last_values = _last_field(model, self._unit)
        if last_values is not None:
            fields += 1
        self._state = _empty_state(f.shape, fields)
        z_weight = model.axis_weights[0]  # of (z, y, x); the kernel ignores it for a 2-D image
        self._grid = (self._state, f.ndim, f.shape[-1], z_weight, last_kind)

        # This sets f = `start` as well as u.
        _admm.start(self._grid, np.ascontiguousarray(start, np.float32), 1 / self._unit)
        if start is not f:
            self.set_data(f)
        if last_values is not None:
            self._fill_last_field(last_values)

    def set_data(self, f: Floats) -> None:
        """Replaces the data f, so that later steps go on from the present u, d and b."""
        _admm.set_data(self._grid, np.ascontiguousarray(f, np.float32), 1 / self._unit)

    def begin_outer_step(self) -> None:
        """Sets the anchor d^k = d. The state holds target = d - b, so that is target + b.

        Only a scheme with several inner steps has fields for the anchor, and may call this.
        """
        edge_fields = self._state[:, :, _PIXEL_FIELDS : _PIXEL_FIELDS + self._edge_field_count]
        # Each is (depth, height + 2, image axes, 2, half_size).
        target, dual, anchor = np.split(edge_fields, 3, axis=2)
        np.add(target, dual, out=anchor)

    def advance(self, steps: int, *, measures: bool = True) -> StepNorms:
        """Takes so many ADMM steps, and returns the norms of the last, in the image's units.

        Without `measures`, the kernel may save that work, and leave the norms at 0.
        """
        # |u - previous u|^2, |D u - d|^2 and |u - f|^2, in the units of the state.
        squared_norms = _admm.advance(self._grid, steps, self._step_constants, measures)
        change, residual, removed = (self._unit * math.sqrt(each) for each in squared_norms)
        return StepNorms(change, residual, removed)

    def image(self, out: Floats | None = None) -> Floats:
        """A float32 copy of the current u, in the image's units. It goes into `out`, if given."""
        u = np.empty(self._image_shape, np.float32) if out is None else out
        _admm.read_image(self._grid, u, self._unit)
        return u

    def _fill_last_field(self, values: Floats) -> None:
        """Copies values shaped like f into each row's last field, even and odd columns apart."""
        # (depth, height, 2, half_size), without the rows of zeros above and below
        last_field = self._state[:, 1:-1, -1]
        for parity in (0, 1):
            columns = values[..., parity::2]
            last_field[:, :, parity, : columns.shape[-1]] = columns


def _last_field(model: Model, unit: float) -> tuple[_LastField, Floats | None]:
    """The kind and the values of the extra field that the model needs at each pixel, if any.

    A joint penalty needs its companion, the image whose edges it follows, divided by `unit`. Data
    weights w are stored as w - 1, so that the zeros of the padding stand for a weight of 1. There
    is no room for both.
    """
    if isinstance(model.penalty, JointTL1):
        assert model.data_weights is None
        return _LastField.COMPANION, model.penalty.companion * (1 / unit)
    if model.data_weights is not None:
        return _LastField.DATA_WEIGHTS, model.data_weights - 1
    return _LastField.NONE, None


def _kernel_prox(penalty: Penalty, tau: float) -> _KernelProx:
    """Describes the prox of tau times the penalty for the kernel. tau must be below 1 / rho."""
    match penalty:
        case TL1(a):
            threshold = penalty.threshold(tau)
            tau_rho = tau * penalty.modulus  # the modulus is rho
            steps = _newton_steps(tau_rho)
            kind = _ProxKind.TL1_ONE_STEP if steps == 1 else _ProxKind.TL1_ITERATED
            return _KernelProx(kind, threshold, threshold / a, tau_rho, steps)
        case JointTL1(tl1):
            prox = _kernel_prox(tl1, tau)
            assert prox.tau_rho <= _MAX_JOINT_TAU_RHO
            return prox._replace(kind=_ProxKind.TL1_JOINT, newton_steps=1)
        case MCP(gamma):
            return _KernelProx(_ProxKind.FIRM, threshold=tau, shape=1 / (1 - tau / gamma))
        case L1MinusL2(alpha):
            return _KernelProx(_ProxKind.L1_MINUS_L2, threshold=tau, shape=alpha)
        case L1():
            return _KernelProx(_ProxKind.SOFT, threshold=tau)
    raise TypeError(f"no kernel for {penalty}")


def _newton_steps(tau_rho: float) -> int:
    """How many Newton steps the TL1 prox needs: the more, the nearer it is to having a jump."""
    for max_tau_rho, steps in _NEWTON_STEPS_BY_MAX_TAU_RHO.items():
        if tau_rho <= max_tau_rho:
            return steps
    raise ValueError(f"no kernel for the TL1 prox at tau rho = {tau_rho}")


def _empty_state(image_shape: tuple[int, ...], fields: int) -> Floats:
    """An uninitialised state array, of shape (depth, height + 2, fields, 2, half_size).

    A 2-D image has depth 1. Each slice gets an extra row above and below. The last two axes hold a
    field's even columns and then its odd ones, and each such half row starts on a cache line.
    """
    depth = image_shape[0] if len(image_shape) == 3 else 1
    height, width = image_shape[-2:]
    # Whole vectors for the columns, and one more for the zeros after them.
    half_size = _PAD * (math.ceil(width / 2 / _PAD) + 1)
    shape = (depth, height + 2, fields, 2, half_size)

    size = math.prod(shape)
    memory = np.empty(size + _PAD, np.float32)
    address_in_floats = memory.ctypes.data // memory.itemsize
    to_next_cache_line = -address_in_floats % _PAD
    return memory[to_next_cache_line : to_next_cache_line + size].reshape(shape)
