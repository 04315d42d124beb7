"""The page of `--report`: a row for every file of a run, and pictures for as many as fit."""

from collections.abc import Sequence
from pathlib import Path

from tl1cli.batch.running.work import Progress, no_progress
from tl1cli.batch.writing.atomic import write_atomically
from tl1cli.formats import DEFAULT_MAX_PIXELS
from tl1cli.report.run.budget import PAGE_BYTES, draw_within
from tl1cli.report.run.entry import ReportEntry, Slices
from tl1cli.report.run.page import render
from tl1cli.report.run.views import Viewer

__all__ = ["ReportEntry", "Slices", "write_report"]


def write_report(
    path: Path,
    entries: Sequence[ReportEntry],
    *,
    command: str,
    data_range: float | None = None,
    max_pixels: int = DEFAULT_MAX_PIXELS,
    alpha_is_data: bool = False,
    dataset: str | None = None,
    cores: int | None = None,
    progress: Progress = no_progress,
) -> None:
    """Reads the files that get pictures, so it serves skipped files as it does fresh ones."""
    entries = sorted(entries, key=lambda entry: str(entry.row["file"]))
    viewer = Viewer(
        restored=command != "denoise",
        data_range=data_range,
        max_pixels=max_pixels,
        alpha_is_data=alpha_is_data,
        dataset=dataset,
    )
    room = PAGE_BYTES - len(render(command, entries, {}))
    panels = draw_within(room, entries, viewer, cores=cores, progress=progress)
    write_atomically(path, render(command, entries, panels))
