from typing import Any

from numpy.typing import NDArray

def mark(
    blurred: NDArray[Any],
    result: NDArray[Any],
    weights: NDArray[Any],
    neighbours: NDArray[Any],
    ring: NDArray[Any],
    disc: NDArray[Any],
    mask: NDArray[Any],
    shape: tuple[int, ...],
    level: float,
    min_score: float,
    threshold: float,
    prominence_weight: float,
    max_contrast: float,
    confidence_ramp: float,
    /,
) -> None:
    """Raises `mask`, which starts as zeros, to the confidence that each pixel lies in a blob.

    All arrays are C-contiguous float32. `blurred`, `result` and `mask` have this (Z, Y, X) `shape`,
    and so has `weights` unless it is empty. `neighbours`, `ring` and `disc` are (N, 3) offsets.
    """
