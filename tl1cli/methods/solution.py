"""What `tl1cli.solve` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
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
    """The kind of noise assumed: "white", "camera", "poisson" or "rician".

    In the CSV, "jpeg" marks a file that --deblock found no real noise in."""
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
    unchanged: str | None = None
    """Why the image came back as it was, if it did."""
    impulses: int = 0
    """How many pixels `despeckle` filled."""
    coupling: float | None = None
    """In a volume, the weight of differences between pages; 0 if they were taken as unrelated."""
    stripes: str | None = None
    """What `destripe` found."""
    noise_map: NDArray[Any] | None = field(default=None, repr=False)
    """If asked for: the noise's standard deviation at each pixel, in the image's own units."""
    noise_model: str | None = None
    """All that was assumed of the noise, in words. The wording may change between releases."""
    regions: int = 0
    """How many parts of the image were so unlike the rest that they got their own parameters."""
    doubts: str | None = None
    suggestion: str | None = None
    """These two are the columns of the CSV. In Python there is only the doubt "unlike-fit"."""


def merged(parts: Sequence[Solution]) -> Solution:
    """One record for the tiles, channels or pages of a whole, by the rule in `Solution`.

    Its image is that of the part whose parameters it shows.
    """
    judged = max(parts, key=lambda part: (bool(part.doubts), bool(part.suggestion)))
    return replace(
        max(parts, key=_precedence),
        outer_iterations=max(part.outer_iterations for part in parts),
        inner_iterations=max(part.inner_iterations for part in parts),
        converged=all(part.converged for part in parts),
        history=tuple(step for part in parts for step in part.history),
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        unchanged=parts[0].unchanged if all(part.unchanged for part in parts) else None,
        impulses=sum(part.impulses for part in parts),
        regions=sum(part.regions for part in parts),
        doubts=judged.doubts,
        suggestion=judged.suggestion,
    )


def _precedence(part: Solution) -> tuple[bool, ...]:
    """A floor that was removed must show, and else a part that was smoothed and had noise."""
    return part.noise == "rician", part.mu is not None, part.noise is not None, bool(part.sigma)
