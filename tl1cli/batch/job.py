"""One input and what is to become of it."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from pathlib import Path
from typing import NamedTuple

from tl1cli.batch.planning.inputs import STDIO, Input
from tl1cli.batch.records.table import Row
from tl1cli.batch.writing.atomic import this_process
from tl1cli.formats import Series
from tl1cli.formats.beside.related import Related
from tl1cli.frozen import frozen

STDOUT = Path(STDIO)


@frozen
class Job:
    image: Input
    output: Path
    """As the user would type it, or STDOUT."""
    target: Path | None
    """The output's absolute path. None for a stream, which only the parent process can write."""
    format: str
    output_root: Path
    """The output folder that the user named; the output itself if there is none."""
    suffix: str = ""
    """The extension that the content must suit."""
    is_lossless: bool = False
    """Whether a format that has the choice, as PDF does, must code its images without loss."""
    related: Related = field(default_factory=Related)
    reference: Input | None = None
    mask: Input | None = None
    """A second image that decides the output, as the pixels to fill do."""
    guide: Input | None = None
    """A second exposure or a sigma map, which shows the image's noise."""
    noise_map: Path | None = None
    """A further output, if one is asked for."""
    skip: bool = False
    stale: str | None = None
    """Why the output that exists is not what this job would write."""
    rescore: bool = False
    """Whether it is skipped, but needs a worker for its scores."""
    owner: str = field(default_factory=this_process)

    @property
    def is_store(self) -> bool:
        return self.format == "zarr"

    @property
    def has_output_folder(self) -> bool:
        """False for an output that stands alone: one named file, one beside its input, a stream."""
        return self.output_root != self.output

    @property
    def metrics(self) -> Path | None:
        """The CSV that gets this job's row unless --csv names another."""
        if self.target is None:
            return None
        if self.has_output_folder:
            return self.output_root / "metrics.csv"
        return self.output.with_name(f"{self.output.name}.metrics.csv")

    def row(self, status: str) -> Row:
        return {"file": self.image.label, "output": str(self.output), "status": status}


class JobGroup(NamedTuple):
    """The jobs that a worker takes at once: one, or those whose files are the pages of `series`."""

    jobs: Sequence[Job]
    series: Series | None = None

    @property
    def due(self) -> Sequence[Job]:
        """The jobs that get an outcome. A volume's skipped files are read, but not written."""
        return [job for job in self.jobs if not job.skip] if self.series else self.jobs


@frozen
class Outcome:
    """What became of one input."""

    row: Row
    warnings: Sequence[str] = ()
    draft: Path | bytes | None = None
    """The finished image: a hidden file that awaits its name, or the bytes for a stream."""
    sidecars: Mapping[Path, bytes] = field(default_factory=dict, repr=False)
    history: Sequence[Row] = field(default=(), repr=False)


def failed(job: Job, reason: str) -> Outcome:
    return Outcome({**job.row("failed"), "output": None, "error": reason})
