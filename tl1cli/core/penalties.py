"""Penalties G on a stack of differences d, each with its proximal map

    prox(x, tau) = argmin_v  G(v) + |v - x|^2 / (2 tau).

A new gradient method is one more class here.
"""

import math
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from tl1cli.frozen import frozen

Floats = NDArray[np.floating[Any]]


class Penalty(Protocol):
    order: ClassVar[int]
    """The highest order of differences in the stack that it expects (see `Differences`)."""

    @property
    def modulus(self) -> float:
        """The least rho that makes G + rho |d|^2 / 2 convex; infinite if there is none."""

    def value(self, d: Floats) -> float: ...

    def prox(self, x: Floats, tau: float) -> Floats: ...


@frozen
class TL1:
    """Transformed l1: phi(t) = (a + 1) |t| / (a + |t|), between l0 (small a) and l1 (large a)."""

    a: float
    order: ClassVar[int] = 1

    @property
    def modulus(self) -> float:
        """rho(a) = 2 (a + 1) / a^2."""
        return 2 * self.slope / self.a

    @property
    def slope(self) -> float:
        """phi'(0+)."""
        return (self.a + 1) / self.a

    def value(self, d: Floats) -> float:
        size = np.abs(d)
        return self.slope * _total(size / (1 + size / self.a))

    def threshold(self, tau: float) -> float:
        """The prox is 0 up to here. It then rises from 0 if tau <= 1 / rho, and jumps otherwise."""
        if tau * self.modulus <= 1:
            return tau * self.slope
        return math.sqrt(2 * tau * (self.a + 1)) - self.a / 2

    def tau_for(self, threshold: float) -> float:
        """The inverse of `threshold`."""
        if threshold <= self.a / 2:
            return threshold / self.slope
        return (threshold + self.a / 2) ** 2 / (2 * (self.a + 1))

    def prox(self, x: Floats, tau: float) -> Floats:
        """The largest root of the cubic (v - |x|) (a + v)^2 + tau a (a + 1) = 0.

        The paper writes it as 2/3 (a + |x|) cos(arccos(1 - 2 z) / 3) - 2 a / 3 + |x| / 3, with
        z = 27 tau a (a + 1) / (4 (a + |x|)^3). That subtracts two numbers of size a, and loses
        digits when a is large. The half-angle formula gives the same root without cancellation:

            v = |x| - 4/3 (a + |x|) sin^2(arcsin(sqrt(z)) / 3).
        """
        size = np.abs(x)
        reach = size + self.a
        ratio = self.a / reach
        z = ratio * ratio * ratio * (27 / 8 * tau * self.modulus)
        sine = np.sin(np.arcsin(np.sqrt(np.minimum(z, 1))) / 3)
        root = size - 4 / 3 * reach * sine * sine
        return _signed(root * (size > self.threshold(tau)), x)


@frozen(eq=False)
class JointTL1:
    """phi(|t| + g) - phi(g), where g is the size of a companion plane's difference beside t.

    That is TL1 of both planes' differences together, with the companion held still. So an edge
    costs little where the companion has one.
    """

    alone: TL1
    companion: Floats
    order: ClassVar[int] = 1

    @property
    def modulus(self) -> float:
        return self.alone.modulus

    def value(self, d: Floats) -> float:
        return self.alone.value(np.abs(d) + self._sizes) - self.alone.value(self._sizes)

    def prox(self, x: Floats, tau: float) -> Floats:
        """In s = |t| + g it is the plain prox, held to s >= g. That is exact for tau <= 1 / rho."""
        total = self.alone.prox(np.abs(x) + self._sizes, tau)
        return _signed(np.maximum(total - self._sizes, 0), x)

    @cached_property
    def _sizes(self) -> Floats:
        """(dx, dy), with reflecting boundaries."""
        plane = self.companion
        across = np.diff(plane, axis=1, append=plane[:, -1:])
        down = np.diff(plane, axis=0, append=plane[-1:])
        return np.abs([across, down])


@frozen
class L1:
    """|t|: anisotropic total variation, the limit of TL1 for large a."""

    order: ClassVar[int] = 1
    modulus: ClassVar[float] = 0.0

    def value(self, d: Floats) -> float:
        return _total(np.abs(d))

    def prox(self, x: Floats, tau: float) -> Floats:
        """Soft thresholding."""
        return x - np.clip(x, -tau, tau)


@frozen
class MCP:
    """Minimax concave penalty: |t| - t^2 / (2 gamma) up to |t| = gamma, then gamma / 2."""

    gamma: float
    order: ClassVar[int] = 1

    @property
    def modulus(self) -> float:
        return 1 / self.gamma

    def value(self, d: Floats) -> float:
        size = np.minimum(np.abs(d), self.gamma)
        return _total(size * (1 - size / (2 * self.gamma)))

    def prox(self, x: Floats, tau: float) -> Floats:
        """Firm thresholding: 0 up to tau, then a line that meets the identity at gamma.

        For tau >= gamma the objective is concave below gamma, which leaves only 0 and x, at the
        costs x^2 / (2 tau) and gamma / 2.
        """
        size = np.abs(x)
        if tau >= self.gamma:
            return x * (size > math.sqrt(tau * self.gamma))
        return _signed(np.clip((size - tau) / (1 - tau / self.gamma), 0, size), x)


@frozen
class L1MinusL2:
    """|dx| + |dy| - alpha sqrt(dx^2 + dy^2) at each pixel."""

    alpha: float
    order: ClassVar[int] = 1

    @property
    def modulus(self) -> float:
        return math.inf if self.alpha else 0.0

    def value(self, d: Floats) -> float:
        return _total(np.abs(d)) - self.alpha * _total(np.hypot(d[0], d[1]))

    def prox(self, x: Floats, tau: float) -> Floats:
        """Soft-threshold, then lengthen by alpha tau (Lou and Yan 2018).

        Where thresholding leaves nothing, the larger component alone may survive: along an
        axis the penalty is (1 - alpha) |t|.
        """
        size = np.abs(x)
        shrunk = np.maximum(size - tau, 0)
        length = np.hypot(shrunk[0], shrunk[1])
        survives = length > 0
        lengthened = shrunk * (1 + self.alpha * tau / np.where(survives, length, tau))
        larger = np.stack([size[0] >= size[1], size[0] < size[1]])
        on_axis = np.maximum(size - (1 - self.alpha) * tau, 0) * larger
        return _signed(np.where(survives, lengthened, on_axis), x)


@frozen
class Log:
    """a log(1 + |t| / a)."""

    a: float
    order: ClassVar[int] = 1

    @property
    def modulus(self) -> float:
        return 1 / self.a

    def value(self, d: Floats) -> float:
        return self.a * _total(np.log1p(np.abs(d) / self.a))

    def prox(self, x: Floats, tau: float) -> Floats:
        """The larger root of (v - |x|) (a + v) + tau a = 0, where it costs less than v = 0."""
        size = np.abs(x)
        reach = 1 + size / self.a
        discriminant = np.maximum(reach * reach - 4 * tau / self.a, 0)
        root = np.maximum(size - 2 * tau / (reach + np.sqrt(discriminant)), 0)
        if tau > self.a:  # not convex: the root may be only a local minimum, or none
            root *= self.a * np.log1p(root / self.a) < root * (size - root / 2) / tau
        return _signed(root, x)


@frozen
class Curved:
    """Another penalty on the first differences, plus curvature (|dxx| + |dyy| + 2 |dxy|)."""

    first: Penalty
    curvature: float
    order: ClassVar[int] = 2

    @property
    def modulus(self) -> float:
        return self.first.modulus

    def value(self, d: Floats) -> float:
        first, pure, mixed = self._parts(d)
        second = _total(np.abs(pure)) + 2 * _total(np.abs(mixed))
        return self.first.value(first) + self.curvature * second

    def prox(self, x: Floats, tau: float) -> Floats:
        first, pure, mixed = self._parts(x)
        soft, weight = L1().prox, tau * self.curvature
        parts = [self.first.prox(first, tau), soft(pure, weight), soft(mixed, 2 * weight)]
        return np.concatenate(parts)

    @staticmethod
    def _parts(stack: Floats) -> list[Floats]:
        axes = math.isqrt(2 * len(stack)) - 1  # the stack is axes (axes + 3) / 2 long
        return np.split(stack, [axes, 2 * axes])


def log_tv(a: float, curvature: float) -> Curved:
    return Curved(Log(a), curvature)


def _total(values: Floats) -> float:
    return float(values.sum(dtype=np.float64))


def _signed(size: Floats, sign: Floats) -> Floats:
    return np.copysign(size, sign, out=size)
