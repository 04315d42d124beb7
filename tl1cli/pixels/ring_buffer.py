"""A ring buffer for the pages of a volume that are in use, while it streams through the solver."""

import mmap
import tempfile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.pixels.regions import Region


class PageRingBuffer:
    """Holds any `capacity` consecutive pages of a volume, and is indexed like the whole volume.

    Page z lies in slot z % capacity, so writing it replaces page z - capacity. Every slot starts as
    a copy of `page`. The slots are in memory if they fit in `most_bytes`, and otherwise in a
    temporary file. Threads may write to regions that do not overlap.
    """

    def __init__(self, page: NDArray[Any], capacity: int, most_bytes: int) -> None:
        self._page_shape = page.shape
        self._page_bytes = page.nbytes
        self._dtype = page.dtype
        self._capacity = capacity
        self._file: IO[bytes] | None = None
        if capacity * page.nbytes <= most_bytes:
            self._slots = np.repeat(page[None], capacity, axis=0)
            return
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        # Every slot is written out, since a full disk is an error here but a crash in a memory map.
        for _ in range(capacity):
            self._file.write(page.tobytes())
        self._file.flush()

    def __getitem__(self, region: Region) -> NDArray[Any]:
        """A copy of a region of the volume. The first slice selects the pages."""
        pages = range(region[0].start, region[0].stop)
        area = region[1:]
        area_shape = self._page(0)[area].shape
        box = np.empty((len(pages), *area_shape), self._dtype)
        for index, z in enumerate(pages):
            box[index] = self._page(z)[area]
        return box

    def __setitem__(self, region: Region, box: NDArray[Any]) -> None:
        """Writes `box` to a region of the volume. The first slice selects the pages."""
        area = region[1:]
        for z, page in enumerate(box, start=region[0].start):
            self._page(z)[area] = page

    def close(self) -> None:
        """Deletes the temporary file, if there is one."""
        if self._file is not None:
            self._file.close()

    def _page(self, z: int) -> NDArray[Any]:
        """A writable view of the slot for page z.

        A slot in the file is mapped anew each time, so that what was touched does not stay in
        memory once the view is dropped.
        """
        slot = z % self._capacity
        if self._file is None:
            return np.asarray(self._slots[slot])
        slot_start = slot * self._page_bytes
        # A memory map can only start at a multiple of the granularity, so it starts a little early.
        lead_bytes = slot_start % mmap.ALLOCATIONGRANULARITY
        mapped = mmap.mmap(
            self._file.fileno(), lead_bytes + self._page_bytes, offset=slot_start - lead_bytes
        )
        return np.ndarray(self._page_shape, self._dtype, buffer=mapped, offset=lead_bytes)
