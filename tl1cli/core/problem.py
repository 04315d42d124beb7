"""What is minimised, how, and what a backend must offer to do it."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from tl1cli.core.differences import PLANE, Differences, Weights
from tl1cli.core.penalties import Floats, Penalty
from tl1cli.settings import Boundary


@dataclass(frozen=True)
class Model:
    """minimise over u:  mu/2 |u - f|^2 + G(D u)."""

    penalty: Penalty
    mu: float
    boundary: Boundary = "reflect"
    weights: Weights = PLANE
    """One for each axis of the image, so their number says whether it is a volume."""

    @property
    def differences(self) -> Differences:
        return Differences(self.boundary, self.penalty.order, self.weights)

    def objective(self, u: Floats, f: Floats) -> float:
        u = u.astype(np.float64)
        misfit = float(np.sum((u - f) ** 2))
        return self.mu / 2 * misfit + self.penalty.value(self.differences.apply(u))


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """The constants of the proximal ADMM."""

    eta: float
    """Weight of the outer proximal term eta/2 |d - d^k|^2."""
    beta: float
    """Weight of the constraint D u = d."""
    tol_outer: float
    tol_inner: float
    max_outer: int
    max_inner: int
    relaxation: float = 1.0
    paper: bool = False
    """Reset the dual at each outer step, and stop by the published test."""


class Norms(NamedTuple):
    """Euclidean norms after an ADMM step."""

    change: float  # u - previous u
    residual: float  # D u - d
    removed: float  # u - f
    previous: float = 0.0  # previous u; only the paper's stop test needs it


class Iterate(Protocol):
    """The variables u, d and b of one solve, which start at f, D f and 0."""

    def begin_outer_step(self) -> None:
        """Centres the proximal term on the current d. With one inner step that is implied."""

    def advance(self, steps: int) -> Norms:
        """Takes ADMM steps, and measures the last."""

    def image(self) -> Floats:
        """The current u. Later steps leave the returned array alone."""


def norm(values: Floats) -> float:
    flat = values.reshape(-1)
    return float(np.sqrt(np.einsum("i,i", flat, flat, dtype=np.float64)))
