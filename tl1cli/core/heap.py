"""Lets the C library reuse the memory of temporary arrays."""

import numpy as np

_BLOCK = 31 << 20  # bytes; glibc ignores a block above 32 MB


def keep_freed_memory() -> None:
    """Saves the page faults that are otherwise up to a fifth of the time for a small image.

    glibc hands free memory back to the system once it exceeds twice the largest block that was
    ever freed (M_MMAP_THRESHOLD in mallopt(3)). This block is never touched, so it costs nothing.
    """
    np.empty(_BLOCK, np.uint8)
