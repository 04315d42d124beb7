"""A real Dask scheduler and workers, all on loopback."""

import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.helpers import (
    COMMAND,
    MODEL,
    images_in,
    read_rows,
    save,
    save_many,
    wait_until,
    without,
)

SLOW = [*MODEL, "--backend", "numpy", "--tol-outer", "0", "--max-outer", "40", "-q"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def test_a_cluster_that_loses_a_worker_matches_a_local_run(tl1, spawn, tmp_path):
    from distributed import Client

    def dask(*arguments):  # in another folder, as on another machine
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        return spawn(command, cwd=tmp_path / "node", stderr=subprocess.DEVNULL)

    Path("node").mkdir()
    info = Path("node/scheduler.json")
    dask("scheduler", "--port", "0", "--scheduler-file", info.name)
    options = ["--scheduler-file", info.name, "--no-nanny", "--nthreads", "1"]
    workers = [dask("worker", *options, "--local-directory", ".") for _ in range(2)]
    wait_until(lambda: info.exists() and info.read_text().rstrip().endswith("}"))
    address = json.loads(info.read_text())["address"]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)

    save_many("in", 16, shape=(128, 128))
    Path("in/damaged.png").write_bytes(b"\x89PNG")
    run = spawn([*COMMAND, "denoise", "in", "-o", "far", "--scheduler", address, *SLOW])
    wait_until(lambda: len(list(Path("far").glob("0*.png"))) >= 2)
    workers[0].kill()
    assert len(list(Path("far").glob("0*.png"))) < 16
    assert b"Traceback" not in run.communicate(timeout=120)[1]
    assert run.returncode == 1

    tl1("denoise in -o near", SLOW, status=1)
    assert images_in("far") == images_in("near")
    far, near = (read_rows(f"{out}/metrics.csv") for out in ("far", "near"))
    assert without(far, "output", "seconds") == without(near, "output", "seconds")


@pytest.fixture
def dead_address():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{reserved.getsockname()[1]}"


def test_an_unreachable_scheduler_is_named(tl1, monkeypatch, dead_address):
    monkeypatch.setattr("tl1cli.batch.cluster._CONNECT_TIMEOUT", 0.5)
    save("a.png")
    done = tl1("denoise a.png -o out --scheduler", dead_address, status=2)
    assert f"cannot reach a Dask scheduler at {dead_address}" in done.err
    assert not Path("out").exists()


def test_a_missing_extra_gives_the_install_command(tl1, monkeypatch, dead_address):
    monkeypatch.setitem(sys.modules, "distributed", None)
    save("a.png")
    message = tl1("denoise a.png --scheduler", dead_address, status=2).err
    assert "tl1cli[cluster]" in message
    assert 'pip install ".[cluster]"' in message
