"""The difference operator D, its adjoint, and the spectrum of D^T D.

The paper (Choudhury, Jia and Lou, section 2.1) defines D for a *page*, which is a 2-D image, with
periodic boundaries:

    (Dx u)[i, j] = u[i, j + 1] - u[i, j]        (Dy u)[i, j] = u[i + 1, j] - u[i, j]

This file adds reflecting boundaries, volumes, a weight for each axis, and second differences.

The axes come in two opposite orders. Shapes and weights are in array order, with x last. A stack of
differences is in the reverse order, with x first:

                               page        volume
    u.shape, axis_weights      (y, x)      (z, y, x)
    the stack D u              (dx, dy)    (dx, dy, dz)

So (D u)[0] is dx, and its weight is axis_weights[-1]. To pair the weights with a stack of first
differences, reverse them: axis_weights[::-1].
"""

from functools import reduce
from itertools import combinations

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.frozen import frozen
from tl1cli.settings import Boundary

AxisWeights = tuple[float, ...]
"""A weight for each axis, in array order: (y, x) or (z, y, x). D u has the reverse order."""
PLANE: AxisWeights = (1.0, 1.0)
"""The weights of a page whose two axes count alike."""


@frozen
class Differences:
    """D, which maps an image to a stack of its forward differences, each of the image's shape.

                 page                      volume
        order 1  (dx, dy)                  (dx, dy, dz)
        order 2  (dx, dy, dxx, dyy, dxy)   (dx, dy, dz, dxx, dyy, dzz, dxy, dxz, dyz)

    The stack begins with x, whereas the image's shape and `axis_weights` end with it.
    """

    boundary: Boundary = "reflect"
    """The last difference along an axis is zero ("reflect"), or wraps around ("periodic")."""
    order: int = 1
    """1 for first differences alone, or 2 for the second ones as well."""
    axis_weights: AxisWeights = PLANE
    """The factor on the first differences along each axis of the image, as (y, x) or (z, y, x).
    A second difference gets the product of the weights of its two axes."""

    def apply(self, u: Floats) -> Floats:
        """D u, of shape (kinds of difference, *u.shape)."""
        first = {axis: self._forward(u, axis) for axis in self._axes}
        stack = list(first.values())
        if self.order == 2:
            # dxx = -Dx^T Dx u, which is weight^2 (u[i - 1] - 2 u[i] + u[i + 1])
            for axis in self._axes:
                stack.append(-self._forward_adjoint(first[axis], axis))
            # dxy = Dy Dx u
            for axis, other_axis in combinations(self._axes, 2):
                stack.append(self._forward(first[axis], other_axis))
        return np.stack(stack)

    def adjoint(self, d: Floats) -> Floats:
        """D^T d, which is shaped like the image, for a stack d that is shaped like D u.

        For a page it is Dx^T dx + Dy^T dy. Second differences are differences of the first ones,
        so their adjoints are folded into those beforehand:

            Dx^T (dx - Dx dxx + Dy^T dxy) + Dy^T (dy - Dy dyy).
        """
        layers = iter(d)  # dx, dy, ..., in the order of the stack
        first = {axis: next(layers) for axis in self._axes}
        if self.order == 2:
            for axis in self._axes:
                pure = next(layers)
                first[axis] = first[axis] - self._forward(pure, axis)
            for axis, other_axis in combinations(self._axes, 2):
                mixed = next(layers)
                first[axis] += self._forward_adjoint(mixed, other_axis)
        terms = (self._forward_adjoint(first[axis], axis) for axis in self._axes)
        return reduce(np.add, terms)

    def spectrum(self, shape: tuple[int, ...]) -> Floats:
        """The eigenvalues of D^T D for images of this shape, as an array of the same shape.

        The eigenvectors are those of the FFT for periodic boundaries, and of the DCT-II for
        reflecting ones. At frequency k of an axis of length n, Dx^T Dx has the eigenvalue

            4 (weight sin(pi k / n))^2  (periodic),    4 (weight sin(pi k / 2n))^2  (reflect).

        For a page, their sum is |F(Dx)|^2 + |F(Dy)|^2 in eq. (13). A second difference adds the
        product of the eigenvalues of its two axes.
        """
        angle_range = np.pi if self.boundary == "periodic" else np.pi / 2
        by_axis = []
        for weight, length in zip(self.axis_weights, shape, strict=True):
            angles = angle_range * np.arange(length) / length
            by_axis.append(4 * (weight * np.sin(angles)) ** 2)
        broadcastable = np.ix_(*by_axis)  # each along its own axis of the image

        first = [broadcastable[axis] for axis in self._axes]
        terms = first
        if self.order == 2:
            pure = [one * one for one in first]
            mixed = [one * other for one, other in combinations(first, 2)]
            terms = first + pure + mixed
        eigenvalues: Floats = reduce(np.add, terms)
        return eigenvalues

    @property
    def _axes(self) -> range:
        """The numbers of the array axes x, y and z, in that order: (1, 0) or (2, 1, 0)."""
        return range(len(self.axis_weights))[::-1]

    def _forward(self, u: Floats, axis: int) -> Floats:
        """The forward difference along one axis: weight (u[i + 1] - u[i])."""
        result = np.empty_like(u)
        # Views with that axis first.
        lines = u.swapaxes(0, axis)
        out = result.swapaxes(0, axis)
        np.subtract(lines[1:], lines[:-1], out=out[:-1])
        if self.boundary == "periodic":
            out[-1] = lines[0] - lines[-1]
        else:
            out[-1] = 0
        return self._weighted(result, axis)

    def _forward_adjoint(self, d: Floats, axis: int) -> Floats:
        """The adjoint of the forward difference along one axis: weight (d[i - 1] - d[i])."""
        result = np.empty_like(d)
        # Views with that axis first.
        lines = d.swapaxes(0, axis)
        out = result.swapaxes(0, axis)
        np.subtract(lines[:-1], lines[1:], out=out[1:])
        out[0] = -lines[0]
        if self.boundary == "periodic":
            out[0] += lines[-1]  # the last difference leads to the first pixel
        else:
            out[-1] += lines[-1]  # the last difference involves no pixel, so its term is undone
        return self._weighted(result, axis)

    def _weighted(self, d: Floats, axis: int) -> Floats:
        """Multiplies d, in place, by the weight of that axis."""
        if self.axis_weights[axis] != 1:
            d *= self.axis_weights[axis]
        return d
