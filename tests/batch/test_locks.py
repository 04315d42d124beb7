"""Runs on file systems without locks, behind a stuck lock, and on inputs that change."""

import errno
import os
from pathlib import Path
from unittest.mock import Mock

import pytest
from filelock import FileLock

from tests.helpers.commands import job_for
from tl1cli.batch.job import Lot
from tl1cli.batch.records import ledger
from tl1cli.batch.records.provenance import watch_inputs
from tl1cli.batch.writing.atomic import hidden_stem, this_process
from tl1cli.batch.writing.journal import resuming
from tl1cli.errors import ImageError


@pytest.fixture(params=["ENOLCK", "EOPNOTSUPP", "ENOSYS"])
def _no_locks(request, monkeypatch):
    monkeypatch.setattr("fcntl.flock", Mock(side_effect=OSError(getattr(errno, request.param), "")))


@pytest.mark.usefixtures("_no_locks")
def test_a_killed_run_resumes_without_locks(tmp_path):
    folder = tmp_path / f"{hidden_stem(Path('b.zarr'))}.partial"
    (folder / "key").mkdir(parents=True)
    (folder / "key.jsonl").write_text('["first", 1]')
    (folder / "lock").write_text("1\nanother-node\n")
    (folder / "owner").write_text("0badc0de-1")
    with resuming(tmp_path / "b.zarr", "key") as journal:
        assert journal.results == {"first": 1}
    assert not folder.exists()


@pytest.mark.usefixtures("_no_locks")
def test_a_live_run_on_this_machine_is_noticed_without_locks(tmp_path):
    (folder := tmp_path / f"{hidden_stem(Path('b.zarr'))}.partial").mkdir()
    (folder / "owner").write_text(f"{this_process().partition('-')[0]}-{os.getppid()}")
    with pytest.raises(ImageError, match="another run"), resuming(tmp_path / "b.zarr", "key"):
        pass
    assert (folder / "owner").exists()


def test_a_wait_for_the_table_is_announced_and_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "_QUIET_WAIT", 0.01)
    monkeypatch.setattr(ledger, "_LONGEST_WAIT", 0.02)
    job, path, said = job_for(tmp_path / "in", tmp_path), tmp_path / "metrics.csv", []
    columns = dict.fromkeys(("file", "output", "status", "error"), str)
    table = ledger.Ledger(path, columns, [job], resume=False)
    table.warn = said.append
    with FileLock(tmp_path / f"{hidden_stem(path)}.lock"):
        with table.journaling(table.add(job, job.row("ok"))):
            pass
        table.save(complete=True)
    assert ["waiting" in said[0], "going on" in said[1], len(said)] == [True, True, 2]
    assert ",ok," in path.read_text()


def test_a_store_that_changes_during_its_run_gets_no_hash(tmp_path):
    (chunk := tmp_path / "a.zarr/0/c/0").parent.mkdir(parents=True)
    chunk.write_bytes(b"old")
    lot = Lot([job_for(tmp_path / "a.zarr", tmp_path)])
    assert watch_inputs(lot)()
    watched = watch_inputs(lot)
    chunk.write_bytes(b"newer")
    assert watched() is None
