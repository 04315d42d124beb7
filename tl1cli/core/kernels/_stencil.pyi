"""The updates of d and b in an ADMM step with an operator; see stencil.c."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

def step(
    u: NDArray[np.float32],
    is_interior: NDArray[np.float32],
    d: NDArray[np.float32],
    b: NDArray[np.float32],
    adjoint: NDArray[np.float32],
    span: tuple[int, int],
    update: tuple[Sequence[int], Sequence[float], float, float, float, float],
    /,
) -> float:
    """Updates d and b for one kind of difference, and adds D^T (d - b) to `adjoint`.

    It returns |D u - d|^2. The arrays are flat, and `update` holds the members of `Update`.
    """
