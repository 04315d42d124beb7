"""Runs of the command, for the fixtures `tl1` and `start`."""

import csv
import io
import json
import multiprocessing
import os
import signal
import sys
from typing import NamedTuple

import pytest

from tl1cli.cli import main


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


def split(parts):
    return [word for part in parts for word in (part.split() if type(part) is str else part)]


class Forked:
    """The command in a process group of its own. A fork, to spare it the imports."""

    def __init__(self, words, log, prepare):
        self._log = log
        self._process = multiprocessing.get_context("fork").Process(
            target=self._main, args=(words, prepare)
        )
        self._process.start()
        self.pid = self._process.pid

    def _main(self, words, prepare):
        os.setpgid(0, 0)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.stdout = sys.stderr = self._log.open("w")
        sys.argv = ["tl1", *words]
        prepare()
        main()

    def wait(self):
        self._process.join(60)
        return self._process.exitcode

    def kill(self):
        self._process.kill()

    @property
    def err(self):
        self.wait()
        return self._log.read_text()
