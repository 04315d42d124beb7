"""Words for the command line, and ways to hold up a run or wait for it."""

import sys
import time
from pathlib import Path

from tests.helpers.files import read_rows
from tl1cli.batch.job import Job
from tl1cli.batch.planning.inputs import Input
from tl1cli.tasks.denoise import DenoiseTask

COMMAND = [sys.executable, "-m", "tl1cli"]
MODEL = ["--a", "1", "--mu", "25"]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


def pausing_at(first):
    """For `start`: files from the name `first` on stop midway, until a file named go appears."""
    solve_pages = DenoiseTask.solve_pages

    def paused(task, file, job, executor):
        wait_until(lambda: job.image.name < first or Path("go").exists())
        yield from solve_pages(task, file, job, executor)

    return lambda: setattr(DenoiseTask, "solve_pages", paused)


def recorded_outputs(table="out/metrics.csv"):
    return sorted(Path(row["output"]).name for row in read_rows(table))


def job_for(source, folder):
    return Job(Input(source, "a", "a", source), folder / "a", folder / "a", "zarr", folder)
