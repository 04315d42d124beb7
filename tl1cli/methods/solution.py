"""`Solution`, which `tl1cli.solve` returns, and how those of an image's parts become one."""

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
    """Either "native", for the C kernels, or "numpy"."""
    noise: str | None = None
    """The kind of noise assumed: "white", "camera", "poisson" or "rician".

    In the CSV, "jpeg" marks a file that --deblock found no real noise in."""
    sigma: float | None = None
    """The noise's standard deviation, as a root mean square over the image."""
    a: float | None = None
    """The size of difference at which the penalty flattens."""
    mu: float | None = None
    """The weight of the data term; less is smoother."""
    alpha: float | None = None
    """For "l1-l2", the weight of the l2 term."""
    gamma: float | None = None
    """For "mcp", the size of difference from which the penalty is flat."""
    curvature: float | None = None
    """The weight of the second differences, where the penalty has them."""
    eta: float | None = None
    """The weight of the solver's outer proximal term."""
    beta: float | None = None
    """The weight of the ADMM's constraint."""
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
    """Signs that the result is poor, as in the CSV. In Python there is only "unlike-fit"."""
    suggestion: str | None = None
    """What to try about those doubts, as in the CSV."""


def merged(parts: Sequence[Solution]) -> Solution:
    """One record for all the tiles, channels or pages of an image.

    Its parameters and its image are those of the first part that ranks highest by `_precedence`.
    Iteration counts are the largest of any part, other counts are summed, and each warning is
    listed once. It has converged, or is unchanged, only if every part has or is.
    """
    representative = max(parts, key=_precedence)
    # The first part with doubts speaks for all, and one that also has a suggestion goes before it.
    most_doubtful = max(parts, key=lambda part: (bool(part.doubts), bool(part.suggestion)))
    warnings = [warning for part in parts for warning in part.warnings]
    is_unchanged = all(part.unchanged for part in parts)
    return replace(
        representative,
        outer_iterations=max(part.outer_iterations for part in parts),
        inner_iterations=max(part.inner_iterations for part in parts),
        converged=all(part.converged for part in parts),
        history=tuple(step for part in parts for step in part.history),
        warnings=tuple(dict.fromkeys(warnings)),
        unchanged=parts[0].unchanged if is_unchanged else None,
        impulses=sum(part.impulses for part in parts),
        regions=sum(part.regions for part in parts),
        doubts=most_doubtful.doubts,
        suggestion=most_doubtful.suggestion,
    )


def _precedence(part: Solution) -> tuple[bool, ...]:
    """A sort key that is greatest for the part that best tells what was done to the whole.

    Rician noise comes first, since removing its floor changes intensities, which must be reported.
    """
    is_rician = part.noise == "rician"
    was_smoothed = part.mu is not None
    has_noise_model = part.noise is not None
    has_noise = bool(part.sigma)
    return is_rician, was_smoothed, has_noise_model, has_noise
