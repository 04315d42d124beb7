from typing import Any

from numpy.typing import NDArray

def blur(
    pages: NDArray[Any],
    result: NDArray[Any],
    taps: NDArray[Any],
    height: int,
    width: int,
    mirrors: bool,
    /,
) -> None:
    """Convolves each (height, width) page along both axes, and writes it to `result`.

    All arrays are C-contiguous float32. `taps` is a symmetric kernel, from its centre outwards.
    """
