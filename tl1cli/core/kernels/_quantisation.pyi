"""The data's half of an ADMM step for JPEG deblocking. quantisation.c has the equations."""

from typing import Any

from numpy.typing import NDArray

def step(
    planes: tuple[NDArray[Any], ...],  # u, f, v, target
    tables: NDArray[Any],  # (4, 8, 8): the fields of `Tables`
    subsampling: tuple[int, int],
    relaxation: float,
    /,
) -> None: ...
