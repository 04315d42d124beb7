"""The entries of a solve's history, which --history writes and `Solution.history` holds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OuterStep:
    """The state after one outer step. `change` and `residual` are what the stop test sees.

    f is the noisy image, and u its estimate. Both norms are divided by |u - f|, or under --paper by
    max(1, |previous u|).
    """

    iteration: int
    """The number of the outer step, from 1."""
    inner_iterations: int
    """The ADMM steps so far, summed over the outer steps."""
    objective: float
    """The data term plus the penalty."""
    change: float
    """|u - previous u|, over the whole outer step."""
    residual: float
    """|D u - d|, by which ADMM's constraint is still violated."""
    channel: int = 0
    """The channel that was solved. For colour, 0 is luma, and 1 and 2 are chroma."""
