"""The C libraries that imagecodecs ships, for what its public functions leave out.

Those cannot write EXIF or XMP into AVIF, nor a profile into JPEG XL; Pillow's AVIF is lossy and
has 8 bits. The wheel for Windows does not export the libraries, so each use has a fallback.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

NOT_ON_THIS_PLATFORM = "which imagecodecs cannot write on this platform"


def library(codec: str) -> Any:
    """A handle on a codec's extension module, which finds the functions that it links to."""
    return ctypes.CDLL(import_module(f"imagecodecs._{codec}").__file__)


def exports(codec: str, function: str) -> bool:
    try:
        return hasattr(library(codec), function)
    except (ImportError, OSError):
        return False


@contextmanager
def created(handle: Any, kind: str, *arguments: Any) -> Iterator[ctypes.c_void_p]:
    """What the function `kind`Create returns, until `kind`Destroy frees it."""
    create = getattr(handle, f"{kind}Create")
    create.restype = ctypes.c_void_p
    if not (pointer := ctypes.c_void_p(create(*arguments))):
        raise MemoryError
    try:
        yield pointer
    finally:
        getattr(handle, f"{kind}Destroy")(pointer)


def fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    """A run of a structure's fields that have one type."""
    return [(name, kind) for name in names.split()]


def sized(data: bytes) -> tuple[bytes, ctypes.c_size_t]:
    """The two arguments by which C takes a buffer."""
    return data, ctypes.c_size_t(len(data))
