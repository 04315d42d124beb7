"""What a reader finds in a file."""

import shutil
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from tl1cli.formats.common.page import PageLoader
from tl1cli.formats.common.series import Series
from tl1cli.frozen import frozen


@frozen
class Contents:
    loaders: Sequence[PageLoader]
    series: Sequence[Series] = ()  # none: the pages lie along one unknown axis
    # Faults that cost no pixel. Loaders may add to a list that is given here.
    warnings: Sequence[str] = ()
    close: Callable[[], object] = lambda: None  # frees what the loaders need besides the stream
    is_folder: bool = False  # whether each page is a file of its own
    other_files: Sequence[Path] = ()  # that hold some of its samples


def on_disk(stream: BinaryIO, stack: ExitStack) -> Path:
    """For a library that wants a path. What came through a pipe is kept until `stack` closes."""
    if isinstance(name := getattr(stream, "name", None), str):
        return Path(name)
    from tempfile import TemporaryDirectory

    path = Path(stack.enter_context(TemporaryDirectory())) / "image"
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return path
