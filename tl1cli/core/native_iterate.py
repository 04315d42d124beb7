"""The ADMM step in C. kernels/admm.c describes the state's layout."""

import math
from enum import IntEnum

import numpy as np

from tl1cli.core.kernels import _admm
from tl1cli.core.penalties import L1, MCP, TL1, Floats, JointTL1, L1MinusL2, Penalty
from tl1cli.core.problem import Model, Norms, Scheme

_PAD = 16
_PIXEL_FIELDS = 2  # f and u; the target, the dual and the anchor follow, with a field per axis
# (largest tau rho, Newton steps that bring the TL1 prox within 3e-4 thresholds of the exact one)
_NEWTON_STEPS = ((1 / 7, 1), (0.5, 2), (0.9, 4), (1.0, 9))
_MOST_FOR_JOINT = 1 / 4  # tau rho; the joint prox takes one Newton step


class _Prox(IntEnum):
    SOFT, FIRM, L1_MINUS_L2, TL1_MILD, TL1_STRONG, TL1_JOINT = range(6)


class _LastField(IntEnum):
    NONE, DATA_WEIGHTS, COMPANION = range(3)


class NativeIterate:
    """Works in float32 and in units of the prox's threshold, so the image's scale is no matter."""

    def __init__(self, f: Floats, model: Model, scheme: Scheme, start: Floats) -> None:
        tau = 1 / (scheme.beta + scheme.eta)
        self._unit, prox = _describe_prox(model.penalty, tau)
        bounds = (bound / self._unit for bound in model.bounds)
        self._step = (scheme.beta / model.mu, scheme.beta * tau, scheme.relaxation, *prox, *bounds)
        self._shape = f.shape
        self._edge_fields = (3 if scheme.max_inner > 1 else 2) * f.ndim
        kind, last_field = _last_field(model, self._unit)
        self._state = _empty_state(f.shape, _PIXEL_FIELDS + self._edge_fields + bool(kind))
        self._grid = (self._state, f.ndim, f.shape[-1], model.weights[0], kind)
        _admm.start(self._grid, np.ascontiguousarray(start, np.float32), 1 / self._unit)
        if start is not f:
            self.set_data(f)
        if last_field is not None:
            for odd in (0, 1):
                half = last_field[..., odd::2]
                self._state[:, 1:-1, -1, odd, : half.shape[-1]] = half

    def set_data(self, f: Floats) -> None:
        """Replaces f, and goes on from the present u, d and b."""
        _admm.set_data(self._grid, np.ascontiguousarray(f, np.float32), 1 / self._unit)

    def begin_outer_step(self) -> None:
        edges = self._state[:, :, _PIXEL_FIELDS : _PIXEL_FIELDS + self._edge_fields]
        target, dual, anchor = np.split(edges, 3, axis=2)
        np.add(target, dual, out=anchor)

    def advance(self, steps: int, *, measures: bool = True) -> Norms:
        squares = _admm.advance(self._grid, steps, self._step, measures)
        return Norms(*(self._unit * math.sqrt(square) for square in squares))

    def image(self, out: Floats | None = None) -> Floats:
        u = np.empty(self._shape, np.float32) if out is None else out
        _admm.read_image(self._grid, u, self._unit)
        return u


def _last_field(model: Model, unit: float) -> tuple[_LastField, Floats | None]:
    if isinstance(model.penalty, JointTL1):
        assert model.data_weights is None
        return _LastField.COMPANION, model.penalty.companion * (1 / unit)
    if model.data_weights is not None:
        return _LastField.DATA_WEIGHTS, model.data_weights - 1
    return _LastField.NONE, None


def _describe_prox(penalty: Penalty, tau: float) -> tuple[float, tuple[float, float, int, int]]:
    """The threshold, and the kernel's (shape, tau rho, prox, Newton steps) in that unit."""
    match penalty:
        case TL1(a):
            threshold, tau_rho = penalty.threshold(tau), tau * penalty.modulus
            steps = next(steps for most, steps in _NEWTON_STEPS if tau_rho <= most)
            prox = _Prox.TL1_MILD if steps == 1 else _Prox.TL1_STRONG
            return threshold, (threshold / a, tau_rho, prox, steps)
        case JointTL1(alone):
            threshold, (shape, tau_rho, _, _) = _describe_prox(alone, tau)
            assert tau_rho <= _MOST_FOR_JOINT
            return threshold, (shape, tau_rho, _Prox.TL1_JOINT, 1)
        case MCP(gamma):
            return tau, (1 / (1 - tau / gamma), 0, _Prox.FIRM, 0)
        case L1MinusL2(alpha):
            return tau, (alpha, 0, _Prox.L1_MINUS_L2, 0)
        case L1():
            return tau, (0, 0, _Prox.SOFT, 0)
    raise TypeError(f"no kernel for {penalty}")


def _empty_state(image_shape: tuple[int, ...], fields: int) -> Floats:
    """Uninitialised, with every half row starting on a cache line."""
    depth, height, width = (1, *image_shape)[-3:]
    shape = (depth, height + 2, fields, 2, _PAD * (math.ceil(width / 2 / _PAD) + 1))
    size = math.prod(shape)
    memory = np.empty(size + _PAD, np.float32)
    start = -memory.ctypes.data // memory.itemsize % _PAD
    return memory[start : start + size].reshape(shape)
