from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

def step(
    u: NDArray[np.float32],
    inside: NDArray[np.float32],
    d: NDArray[np.float32],
    b: NDArray[np.float32],
    pull: NDArray[np.float32],
    span: tuple[int, int],
    stencil: tuple[Sequence[int], Sequence[float], float, float, float, float],
    /,
) -> float: ...
