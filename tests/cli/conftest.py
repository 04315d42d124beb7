import csv
import io
import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from tl1cli.cli import app

ROOT = Path(__file__).parents[2]


class Finished(NamedTuple):
    data: bytes
    err: str

    @property
    def out(self):
        return self.data.decode()

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out, newline="")))

    @property
    def records(self):
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=":")


@pytest.fixture
def tl1(capfdbinary, monkeypatch):
    """Runs the command in this process. Strings are split at spaces, lists are not."""

    def run(*parts, stdin=b"", status=0):
        words = [word for part in parts for word in (part.split() if type(part) is str else part)]
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as stop:
            app.run(words)
        out, err = capfdbinary.readouterr()
        assert stop.value.code == status, err.decode()
        return Finished(out, err.decode())

    return run


@pytest.fixture
def spawn():
    """Starts processes that do not outlive the test."""
    started = []

    def start(command, **options):
        started.append(subprocess.Popen(command, **{"stderr": subprocess.PIPE, **options}))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        with process:
            pass
