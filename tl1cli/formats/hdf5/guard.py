"""Keeps the errors of a stream away from HDF5, which crashes if it cannot close a file."""

import io
from collections.abc import Callable
from typing import Any, BinaryIO, Self


class GuardedStream:
    """Never fails to HDF5. The stream's first error is raised by `check`, and on leaving."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._error: OSError | None = None

    def check(self) -> None:
        if self._error:
            raise self._error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.check()  # it is also the cause of whatever else went wrong

    def read(self, size: int = -1) -> bytes:
        return bytes(self._tried(self._stream.read, size) or b"")

    def readinto(self, buffer: Any) -> int:
        return int(self._tried(self._stream.readinto, buffer) or 0)  # type: ignore[attr-defined]

    def write(self, data: Any) -> None:
        self._tried(self._stream.write, data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> None:
        self._tried(self._stream.seek, offset, whence)

    def tell(self) -> int:
        return int(self._tried(self._stream.tell) or 0)

    def truncate(self, size: int) -> None:
        self._tried(self._stream.truncate, size)

    def flush(self) -> None:
        self._tried(self._stream.flush)

    def _tried(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """The method's result; None from the first error on."""
        if self._error is None:
            try:
                return method(*arguments)
            except OSError as error:
                self._error = error
        return None
