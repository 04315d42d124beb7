"""The difference operator D, its adjoint, and the spectrum of D^T D."""

from functools import reduce
from itertools import combinations

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.settings import Boundary

Weights = tuple[float, ...]
"""A factor on the differences along each array axis: (y, x), or (z, y, x) for a volume."""
PLANE: Weights = (1.0, 1.0)


@frozen
class Differences:
    """Forward differences, stacked from the last axis back: (dx, dy), or (dx, dy, dz).

    Order 2 adds the pure second differences and then the mixed ones: (dx, dy, dxx, dyy, dxy).
    The last difference along an axis wraps around ("periodic") or is zero ("reflect").
    """

    boundary: Boundary = "reflect"
    order: int = 1
    weights: Weights = PLANE

    def apply(self, u: Floats) -> Floats:
        first = {axis: self._forward(u, axis) for axis in self._axes}
        stack = list(first.values())
        if self.order == 2:
            stack += [-self._back(first[axis], axis) for axis in self._axes]
            stack += [self._forward(first[i], j) for i, j in combinations(self._axes, 2)]
        return np.stack(stack)

    def adjoint(self, d: Floats) -> Floats:
        parts = iter(d)
        first = {axis: next(parts) for axis in self._axes}
        if self.order == 2:
            for axis in self._axes:
                first[axis] = first[axis] - self._forward(next(parts), axis)
            for i, j in combinations(self._axes, 2):
                first[i] += self._back(next(parts), j)
        return reduce(np.add, (self._back(first[axis], axis) for axis in self._axes))

    def spectrum(self, shape: tuple[int, ...]) -> Floats:
        """The eigenvalues of D^T D, in the Fourier (periodic) or the DCT-II (reflect) basis."""
        turn = np.pi if self.boundary == "periodic" else np.pi / 2
        along = [
            4 * (weight * np.sin(turn * np.arange(n) / n)) ** 2
            for weight, n in zip(self.weights, shape, strict=True)
        ]
        terms = first = list(np.ix_(*along))[::-1]
        if self.order == 2:
            terms = first + [x * x for x in first] + [x * y for x, y in combinations(first, 2)]
        eigenvalues: Floats = reduce(np.add, terms)
        return eigenvalues

    @property
    def _axes(self) -> range:
        return range(len(self.weights))[::-1]

    def _forward(self, u: Floats, axis: int) -> Floats:
        """u[i + 1] - u[i]."""
        result = np.empty_like(u)
        out, u = result.swapaxes(0, axis), u.swapaxes(0, axis)
        np.subtract(u[1:], u[:-1], out=out[:-1])
        out[-1] = u[0] - u[-1] if self.boundary == "periodic" else 0
        return self._weighted(result, axis)

    def _back(self, d: Floats, axis: int) -> Floats:
        """The adjoint of `_forward`: d[i - 1] - d[i]."""
        result = np.empty_like(d)
        out, d = result.swapaxes(0, axis), d.swapaxes(0, axis)
        np.subtract(d[:-1], d[1:], out=out[1:])
        out[0] = -d[0]
        out[0 if self.boundary == "periodic" else -1] += d[-1]
        return self._weighted(result, axis)

    def _weighted(self, d: Floats, axis: int) -> Floats:
        if self.weights[axis] != 1:
            d *= self.weights[axis]
        return d
