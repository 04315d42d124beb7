from typing import Any

from numpy.typing import NDArray

def step(
    planes: tuple[NDArray[Any], ...],  # u, f, v, target
    tables: NDArray[Any],
    subsampling: tuple[int, int],
    relaxation: float,
    /,
) -> None: ...
