"""Lets the C library reuse the memory of temporary arrays."""

import numpy as np

_BLOCK_BYTES = 31 * 2**20  # just under 32 MB, above which glibc does not adapt to a block


def keep_freed_memory() -> None:
    """Allocates and frees one large block, after which glibc keeps freed memory for reuse.

    glibc hands free memory back to the system once it exceeds twice the largest block that was
    ever freed (M_MMAP_THRESHOLD in mallopt(3)). Each new array then causes page faults, which take
    up to a fifth of the time for a small image. Freeing this block raises that limit to 62 MB. The
    block is never written to, so it costs nothing.
    """
    np.empty(_BLOCK_BYTES, np.uint8)
