"""The latest pages of a volume, in memory or, if they are large, in a temporary file."""

import mmap
import tempfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.pixels.regions import Region


class Ring:
    """Indexed like the volume, of which it holds any `capacity` pages in a row.

    They start as copies of `page`. Threads may write to regions that do not overlap.
    """

    def __init__(self, page: NDArray[Any], capacity: int, most_bytes: int) -> None:
        self._shape, self._dtype, self._bytes = page.shape, page.dtype, page.nbytes
        self._capacity = capacity
        if capacity * page.nbytes <= most_bytes:
            self._memory, self._file = np.repeat(page[None], capacity, axis=0), None
            return
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        # Written out, since a full disk is an error here but a crash in a memory map.
        for _ in range(capacity):
            self._file.write(page.tobytes())
        self._file.flush()

    def __getitem__(self, region: Region) -> NDArray[Any]:
        pages = range(region[0].start, region[0].stop)
        box = np.empty((len(pages), *self._page(0)[region[1:]].shape), self._dtype)
        for index, z in enumerate(pages):
            box[index] = self._page(z)[region[1:]]
        return box

    def __setitem__(self, region: Region, box: NDArray[Any]) -> None:
        for z, page in enumerate(box, region[0].start):
            self._page(z)[region[1:]] = page

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _page(self, z: int) -> NDArray[Any]:
        """A file's is mapped anew each time, so that what was touched does not stay in memory."""
        slot = z % self._capacity
        if self._file is None:
            return np.asarray(self._memory[slot])
        start = slot * self._bytes
        skipped = start % mmap.ALLOCATIONGRANULARITY
        mapped = mmap.mmap(self._file.fileno(), skipped + self._bytes, offset=start - skipped)
        return np.ndarray(self._shape, self._dtype, mapped, skipped)
