"""Reads and writes boxes of one array."""

import math
import os
from contextlib import AbstractContextManager
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import zarr
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.common.checks import size_of
from tl1cli.frozen import frozen
from tl1cli.pixels.regions import Region

_ABSENT = 2**64 - 1  # in a shard's index: a chunk that holds only the fill value


def codec_threads(count: int) -> AbstractContextManager[object]:
    """Left alone, zarr codes ten chunks at once, on cores that other workers were given."""
    limited: AbstractContextManager[object] = zarr.config.set({"async.concurrency": count})
    return limited


@frozen
class ZarrLevel:
    """One array of an OME-Zarr store. It holds no open file, so it can be sent to any worker."""

    store: Path
    path: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]  # what is decoded at once
    unit: tuple[int, ...]  # what is written at once: a shard, or else a chunk
    scale: tuple[float, ...]
    translation: tuple[float, ...] = ()  # of the first voxel's centre, if the store states it

    def __getitem__(self, box: Region) -> NDArray[Any]:
        try:
            array = zarr.open_array(self.store / self.path, mode="r")
            self._check_files(array, box)
            return np.asarray(array[box], self.dtype)
        except (OSError, MemoryError):
            raise
        except Exception as error:
            raise ImageError(
                f"the store is truncated or damaged: a chunk of {self.path} cannot be decoded "
                f"({error})"
            ) from error

    def __setitem__(self, box: Region, values: NDArray[Any]) -> None:
        array: Any = zarr.open_array(self.store / self.path, mode="r+")
        if array.metadata.fill_value is None:  # then a chunk that is left out is undefined
            keep_all: Any = {"write_empty_chunks": True}
            array = zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, keep_all))
        array[box] = values

    def _check_files(self, array: Any, box: Region) -> None:
        """Finds the damage that zarr would read as the fill value, or as stray bytes."""
        box += (slice(None),) * (len(self.shape) - len(box))
        spans = zip(box, self.shape, self.unit, strict=True)
        ends = [(*span.indices(length)[:2], side) for span, length, side in spans]
        for place in product(*(range(a // side, -(-b // side)) for a, b, side in ends)):
            name = f"{self.path}/{array.metadata.encode_chunk_key(place)}"
            if not os.path.lexists(path := self.store / name):  # it holds only the fill value
                continue
            if not path.is_file():
                raise ValueError(f"{name} is a folder, or a link that leads nowhere")
            with path.open("rb") as file:
                if size_of(file) < self._length_needed(array, file):
                    raise ValueError(f"{name} is too short")

    def _length_needed(self, array: Any, file: BinaryIO) -> int:
        """As far as a shard's index or a Blosc header tells, which their decoders trust."""
        if not array.shards:
            is_blosc = "Blosc" in repr(array.compressors[-1:])
            return max(1, int.from_bytes(file.read(16)[12:], "little") if is_blosc else 0)
        sharding = array.metadata.codecs[0].to_dict()["configuration"]
        coding, *checksums = sharding["index_codecs"]
        table_bytes = 16 * math.prod(self.unit) // math.prod(self.chunks)
        index_bytes = table_bytes + 4 * len(checksums)
        if size_of(file) < index_bytes:
            return index_bytes
        if sharding["index_location"] == "end":
            file.seek(-index_bytes, os.SEEK_END)
        order = ">" if coding.get("configuration", {}).get("endian") == "big" else "<"
        spans = np.frombuffer(file.read(table_bytes), f"{order}u8").reshape(-1, 2)
        return int(spans[spans[:, 0] != _ABSENT].sum(axis=1, dtype=float).max(initial=0))
