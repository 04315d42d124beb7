from typing import Any

from numpy.typing import NDArray

def mark(
    smoothed: NDArray[Any],
    result: NDArray[Any],
    weights: NDArray[Any],
    cross: NDArray[Any],
    ring: NDArray[Any],
    disc: NDArray[Any],
    mask: NDArray[Any],
    shape: tuple[int, ...],
    level: float,
    least_score: float,
    threshold: float,
    prominence_weight: float,
    most_contrast: float,
    ramp: float,
    /,
) -> None: ...
