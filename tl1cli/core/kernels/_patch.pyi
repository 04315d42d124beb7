import numpy as np
from numpy.typing import NDArray

def match(
    guide: NDArray[np.float32],
    handicap: NDArray[np.float32],
    groups: NDArray[np.int32],
    /,
) -> None: ...
def filter(
    noisy: NDArray[np.float32],
    pilot: NDArray[np.float32],
    groups: NDArray[np.int32],
    noise: NDArray[np.float32],
    basis: NDArray[np.float32],
    window: NDArray[np.float32],
    prox: tuple[float, float, float],
    sums: NDArray[np.float32],
    weights: NDArray[np.float32],
    /,
) -> None: ...
