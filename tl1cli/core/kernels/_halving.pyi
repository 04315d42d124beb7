from typing import Any

from numpy.typing import NDArray

def rebuild(
    page: NDArray[Any],
    half: NDArray[Any],
    denoised: NDArray[Any],
    limits: NDArray[Any],
    out: NDArray[Any],
    height: int,
    width: int,
    /,
) -> None: ...
