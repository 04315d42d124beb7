from typing import Any

from numpy.typing import NDArray

def transform(cells: NDArray[Any], scale: float, statistics: NDArray[Any], /) -> None:
    """Overwrites (count, 64) cells with their power spectra, and fills (count, 12) statistics.

    Both arrays are contiguous float32. cells.c lists the statistics.
    """
