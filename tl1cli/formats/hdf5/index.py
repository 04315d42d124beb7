"""The datasets of a file, under every name that leads to them."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from tl1cli.errors import ImageError
from tl1cli.formats.hdf5 import elsewhere

_MOST_LISTED = 6


class DatasetEntry(NamedTuple):
    """What the index knows of a dataset without holding it open, which would cost a cache."""

    identity: tuple[bytes, int]  # its file, and its address in that
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    lies_elsewhere: bool  # whether its samples are another file's or another dataset's

    @property
    def is_array(self) -> bool:
        return len(self.shape) >= 2 and self.dtype.kind in "buif"


class Index:
    """Paths are text, with a surrogate for each byte of a name that is not UTF-8."""

    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self.links: dict[str, int] = {}  # each with its type: hard, soft or external
        self.datasets: dict[str, DatasetEntry] = {}
        self.broken_links: list[str] = []
        self.other_files: dict[Path, None] = {}  # that were read so far, as an ordered set
        self._paths: dict[tuple[bytes, int], list[str]] = defaultdict(list)
        self._checked: set[str] = set()

        def note(name: bytes, info: Any) -> None:
            self.links["/" + name.decode(errors="surrogateescape")] = info.type

        file.id.links.visit(note, info=True)
        for path in self.links:
            if (node := self.node(path)) is None:
                self.broken_links.append(path)
            elif isinstance(node, h5py.Dataset):
                entry = self.datasets[path] = self._entry_of(node)
                self._paths[entry.identity].append(path)

    def node(self, path: str) -> Any:
        """The group or dataset if there is one, for its attributes. `open` is for samples."""
        try:
            return self.file[encoded(path)]
        except (KeyError, RuntimeError, OSError, ValueError):  # it leads nowhere, or in a circle
            return None

    def entry(self, path: str) -> DatasetEntry | None:
        """Also for a path through a linked group, which is not among `links`."""
        if path in self.datasets:
            return self.datasets[path]
        node = self.node(path)
        return self._entry_of(node) if isinstance(node, h5py.Dataset) else None

    def open(self, path: str) -> h5py.Dataset:
        """A dataset for its samples alone, once it is known that all are there and may be read."""
        if (data := self.node(path)) is None:
            raise ImageError(f"{path!r} {self.fault_of(path)}")
        if path not in self._checked:
            self.other_files |= dict.fromkeys(elsewhere.files_behind(data, self.file))
            self._checked.add(path)
        return elsewhere.with_raw_files_beside(data)

    def fault_of(self, path: str) -> str:
        """Why nothing is found at a path, as the end of a sentence about it."""
        if self.links.get(path) != h5py.h5l.TYPE_EXTERNAL:
            return "is not in the file"
        name, inner = map(os.fsdecode, self.file.id.links.get_val(encoded(path)))
        return f"is a link to {inner!r} in {name!r}, which is missing or cannot be read"

    def links_to(self, path: str) -> list[str]:
        """Every link in the file to the dataset at `path`."""
        entry = self.entry(path)
        return self._paths.get(entry.identity, []) if entry else []

    def links_out(self) -> list[str]:
        """The links and datasets that need another file."""
        external = [path for path, kind in self.links.items() if kind == h5py.h5l.TYPE_EXTERNAL]
        indirect = [path for path, entry in self.datasets.items() if entry.lies_elsewhere]
        needy = (path for path in indirect if elsewhere.names_other_files(self.node(path)))
        return list(dict.fromkeys([*external, *needy]))

    def links_to_missing_files(self) -> list[str]:
        return [path for path in self.broken_links if self.links[path] == h5py.h5l.TYPE_EXTERNAL]

    def arrays(self) -> list[str]:
        """One path for each dataset of two or more axes, however many links it has."""
        return [first for first, *_ in self._paths.values() if self.datasets[first].is_array]

    def _entry_of(self, data: h5py.Dataset) -> DatasetEntry:
        file_name = h5py.h5f.get_name(data.id)
        is_linked = file_name != h5py.h5f.get_name(self.file.id)
        return DatasetEntry(
            (file_name, h5py.h5o.get_info(data.id).addr),
            data.shape or (),
            _type_of(data),
            bool(is_linked or data.is_virtual or data.external),
        )


def _type_of(data: h5py.Dataset) -> np.dtype[Any]:
    try:
        dtype: np.dtype[Any] = data.dtype
    except (TypeError, ValueError):  # one that NumPy has no name for, such as a time
        dtype = np.dtype("V1")
    return dtype


def encoded(path: str) -> bytes:
    return path.encode(errors="surrogateescape")


def listed(paths: Sequence[str]) -> str:
    more = f" and {len(paths) - _MOST_LISTED} more" if paths[_MOST_LISTED:] else ""
    return ", ".join(map(repr, paths[:_MOST_LISTED])) + more
