"""The kernel of tl1-patch. patch_types.h describes the arguments, as `Search` and `Filter`."""

import numpy as np
from numpy.typing import NDArray

def match(
    guide: NDArray[np.float32],
    reach: int,
    shape: tuple[int, ...],
    block: tuple[int, int, int],
    step: tuple[int, int, int],
    offsets: NDArray[np.int32],
    distance_bias: NDArray[np.float32],
    group_size: int,
    groups: NDArray[np.int32],
    /,
) -> None: ...
def filter(
    noisy: NDArray[np.float32],
    pilot: NDArray[np.float32],
    groups: NDArray[np.int32],
    group_size: int,
    noise: NDArray[np.float32],
    factors: NDArray[np.float32],
    window: NDArray[np.float32],
    prox: tuple[float, float, float],
    low_rank: bool,
    sums: NDArray[np.float32],
    weights: NDArray[np.float32],
    variances: NDArray[np.float32],
    /,
) -> None: ...
