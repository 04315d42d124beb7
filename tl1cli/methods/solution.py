"""What `tl1cli.solve` returns."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from tl1cli.core.record import OuterStep


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A denoised image, the settings that produced it, and its convergence record.

    Numbers are on the [0, 1] scale, and None where the run had no use for them. With several
    channels, parameters are those of luma (RGB) or of the first channel that was smoothed,
    iteration counts are the largest, and `converged` holds for all of them.
    """

    image: NDArray[Any] = field(repr=False)
    method: str
    backend: str
    noise: str | None = None
    """The kind of noise assumed: "white" or "camera"."""
    sigma: float | None = None
    a: float | None = None
    mu: float | None = None
    alpha: float | None = None
    gamma: float | None = None
    curvature: float | None = None
    eta: float | None = None
    beta: float | None = None
    outer_iterations: int = 0
    inner_iterations: int = 0
    """ADMM steps, summed over the outer steps."""
    converged: bool = True
    history: tuple[OuterStep, ...] = field(default=(), repr=False)
    """One entry per channel and outer step, when asked for."""
    warnings: tuple[str, ...] = ()
