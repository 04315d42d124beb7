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
) -> None:
    """Writes to `out` the doubled `denoised` half, plus the thresholded fine band of `page`.

    All arrays are C-contiguous float32. `page` and `out` are (height, width), and the others have
    half of each, rounded up.
    """
