"""What the page is told about one file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tl1cli.batch.table import Row


@dataclass(frozen=True)
class Entry:
    row: Row
    before: Path | bytes | None
    after: Path | bytes | None
    """None where there is no file to read, as after a failure."""
    warnings: Sequence[str] = ()
