"""The difference operator D, its adjoint, and the spectrum of D^T D."""

from dataclasses import dataclass

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.settings import Boundary

X, Y = 1, 0  # array axes


@dataclass(frozen=True)
class Differences:
    """Forward differences of an image, stacked: (dx, dy), and for order 2 also (dxx, dyy, dxy).

    The last difference along an axis wraps around ("periodic") or is zero ("reflect").
    """

    boundary: Boundary = "reflect"
    order: int = 1

    def apply(self, u: Floats) -> Floats:
        dx, dy = self._forward(u, X), self._forward(u, Y)
        if self.order == 1:
            return np.stack([dx, dy])
        return np.stack([dx, dy, -self._back(dx, X), -self._back(dy, Y), self._forward(dx, Y)])

    def adjoint(self, d: Floats) -> Floats:
        dx, dy = d[0], d[1]
        if self.order == 2:
            dx = dx - self._forward(d[2], X) + self._back(d[4], Y)
            dy = dy - self._forward(d[3], Y)
        return self._back(dx, X) + self._back(dy, Y)

    def spectrum(self, shape: tuple[int, ...]) -> Floats:
        """The eigenvalues of D^T D, in the Fourier (periodic) or the DCT-II (reflect) basis."""
        turn = np.pi if self.boundary == "periodic" else np.pi / 2
        along_y, along_x = (4 * np.sin(turn * np.arange(n) / n) ** 2 for n in shape)
        y, x = along_y[:, None], along_x[None, :]
        eigenvalues: Floats = x + y if self.order == 1 else x + y + x * x + y * y + x * y
        return eigenvalues

    def _forward(self, u: Floats, axis: int) -> Floats:
        """u[i + 1] - u[i]."""
        result = np.empty_like(u)
        out, u = result.swapaxes(0, axis), u.swapaxes(0, axis)
        np.subtract(u[1:], u[:-1], out=out[:-1])
        out[-1] = u[0] - u[-1] if self.boundary == "periodic" else 0
        return result

    def _back(self, d: Floats, axis: int) -> Floats:
        """The adjoint of `_forward`: d[i - 1] - d[i]."""
        result = np.empty_like(d)
        out, d = result.swapaxes(0, axis), d.swapaxes(0, axis)
        np.subtract(d[:-1], d[1:], out=out[1:])
        out[0] = -d[0]
        out[0 if self.boundary == "periodic" else -1] += d[-1]
        return result
