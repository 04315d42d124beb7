"""What the page is told about one file."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tl1cli.batch.records.table import Row
from tl1cli.formats import Series
from tl1cli.frozen import frozen


class Slices(NamedTuple):
    """A volume that has a file for each page."""

    files: Sequence[tuple[Path | bytes, Path]]
    """Each input and its output, in the volume's order."""
    series: Series


@frozen
class ReportEntry:
    """What the report of a run is told about one file: its CSV row, input and output."""

    row: Row
    before: Path | bytes | None
    after: Path | bytes | None
    """None where there is no file to read, as after a failure."""
    warnings: Sequence[str] = ()
    slices: Slices | None = None
    """For the one file that stands for such a volume, and shows its cross-section."""
