"""The convergence record of a solve."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OuterStep:
    """The state after one outer step. `change` and `residual` are what the stop test sees."""

    iteration: int
    inner_iterations: int
    objective: float
    change: float
    residual: float
    channel: int = 0
