"""Runs on file systems without locks."""

import errno
import os
from pathlib import Path
from unittest.mock import Mock

import pytest

from tests.helpers.commands import MODEL, recorded_outputs
from tests.helpers.files import images_in, save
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


def test_a_file_system_without_locks_still_takes_a_run(tl1, monkeypatch):
    monkeypatch.setattr("fcntl.flock", Mock(side_effect=OSError(errno.ENOLCK, "No locks")))
    save("in/a.png")
    tl1("denoise in -o out", MODEL)
    assert recorded_outputs() == list(images_in("out")) == ["a.png"]
