"""Samples that lie in other files: behind a link, in a virtual dataset, or as raw bytes.

HDF5 gives the fill value for whatever it does not find there, crashes on a virtual dataset that
leads back to itself, and takes the bytes of any file that it is told to. So all is checked first.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

import h5py

from tl1cli.errors import ImageError

_SAME_FILE = "."  # as the file of a source
_ORIGIN = "${ORIGIN}"  # in one of HDF5's prefixes: the folder of the file that has the dataset


def with_raw_files_beside(data: h5py.Dataset) -> h5py.Dataset:
    """The dataset; or a stand-in without attributes, if its raw files lie beside its own file.

    HDF5 would look for those in the working folder. It can be told otherwise, but then fails
    whenever the dataset is opened a second time.
    """
    folder = _path_of(data).parent.resolve()
    names = [Path(name) for name, _, _ in data.external or ()]
    if not any((folder / name).is_file() for name in names if not name.is_absolute()):
        return data
    runs = [(folder / name, offset, size) for name, offset, size in data.external]
    in_memory = h5py.File(uuid4().hex, "w", driver="core", backing_store=False)
    return in_memory.create_dataset("samples", data.shape, data.dtype, external=runs)


def names_other_files(data: h5py.Dataset) -> bool:
    parts = data.virtual_sources() if data.is_virtual else []
    return bool(data.external) or any(part.file_name != _SAME_FILE for part in parts)


def chunks_behind(data: h5py.Dataset) -> tuple[int, ...] | None:
    """The dataset's chunks. A virtual one has none, but is decoded in those of its sources."""
    parts = data.virtual_sources() if data.is_virtual else []
    if not parts:
        chunks: tuple[int, ...] | None = data.chunks
        return chunks
    with _source_of(data, parts[0]) as source:
        return chunks_behind(source) if source.ndim == data.ndim else None


def files_behind(data: h5py.Dataset, given: h5py.File) -> list[Path]:
    """The files besides the given one that hold the dataset's samples, all of which are there."""
    own = _path_of(given)
    found = _files_of(with_raw_files_beside(data), own.parent.resolve(), (), set())
    return [path for path in dict.fromkeys([_path_of(data), *found]) if not path.samefile(own)]


def _files_of(
    data: h5py.Dataset,
    folder: Path,
    ancestors: tuple[h5py.Dataset, ...],
    finished: set[tuple[Path, str]],
) -> Iterator[Path]:
    """`folder` is the input's. `finished` are the sources that need no second visit."""
    yield from _raw_files(data, folder)
    if not data.is_virtual:
        return
    if data in ancestors:
        raise ImageError(f"its virtual dataset {data.name!r} is among its own sources")
    for part in data.virtual_sources():
        with _source_of(data, part) as source:
            if (key := (_path_of(source), part.dset_name)) not in finished:
                yield _path_of(source)
                yield from _files_of(source, folder, (*ancestors, data), finished)
                finished.add(key)


def _raw_files(data: h5py.Dataset, folder: Path) -> Iterator[Path]:
    """Those of external storage, each of which holds one run of the dataset's bytes."""
    if not data.external:
        return
    prefix = Path(os.fsdecode(data.id.get_access_plist().get_efile_prefix()))
    left = data.size * data.dtype.itemsize
    for name, offset, size in data.external:
        if left == 0:
            break
        path = prefix / name
        if not path.is_file():
            raise ImageError(f"its samples lie in the raw file {name!r}, which is missing")
        if not path.resolve().is_relative_to(folder):
            raise ImageError(
                f"its samples are the raw bytes of {str(path)!r}, outside the input's folder, and "
                "any file could be copied that way; if you trust it, take them in with "
                "h5repack -l CONTI"
            )
        needed = min(size, left)
        if path.stat().st_size < offset + needed:
            raise ImageError(f"its samples lie in the raw file {name!r}, which is truncated")
        left -= needed
        yield path


@contextmanager
def _source_of(virtual: h5py.Dataset, part: Any) -> Iterator[h5py.Dataset]:
    """The dataset from which one part of a virtual dataset comes, if it has all of that part."""

    def fault(state: str) -> ImageError:
        place = f"{part.dset_name!r} in {part.file_name!r}"
        return ImageError(f"a part of its virtual dataset is {state}: {place}")

    path = next(filter(Path.is_file, _places(part.file_name, _path_of(virtual))), None)
    if path is None:
        raise fault("missing")
    try:
        file = h5py.File(path, "r", locking=False)
    except OSError as error:
        raise fault("truncated or damaged") from error
    with file:
        if not isinstance(source := file.get(part.dset_name), h5py.Dataset):
            raise fault("missing")
        if _is_too_small(source, part):
            raise fault("cut short")
        yield source


def _places(name: str, virtual_file: Path) -> list[Path]:
    """Where HDF5 looks for the file of a source, in its order (see H5Pset_virtual)."""
    if name == _SAME_FILE:
        return [virtual_file]
    stated = Path(name.replace("%%", "%"))
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace(_ORIGIN, str(virtual_file.parent))
    folders = [Path(prefix) for prefix in prefixes.split(os.pathsep) if prefix]
    folders += [virtual_file.parent, Path(), virtual_file.resolve().parent]
    if stated.is_absolute():
        return [stated, *(folder / stated.name for folder in folders)]
    return [folder / stated for folder in folders]


def _is_too_small(source: h5py.Dataset, part: Any) -> bool:
    taken = part.src_space
    if taken.get_select_type() == h5py.h5s.SEL_ALL:
        return bool(source.size < part.vspace.get_select_npoints())
    if taken.get_select_type() != h5py.h5s.SEL_HYPERSLABS or _is_unlimited(taken):
        return False
    _, last = taken.get_select_bounds()
    reaches_beyond = any(end >= length for end, length in zip(last, source.shape, strict=False))
    return reaches_beyond or len(last) != source.ndim


def _is_unlimited(space: Any) -> bool:
    """Whether a selection grows with its source, which then cannot be too small."""
    if not space.is_regular_hyperslab():
        return False
    _, _, counts, blocks = space.get_regular_hyperslab()
    return h5py.h5s.UNLIMITED in (*counts, *blocks)


def _path_of(node: h5py.HLObject) -> Path:
    return Path(os.fsdecode(h5py.h5f.get_name(node.id)))
