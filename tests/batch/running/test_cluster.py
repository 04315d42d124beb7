"""A real Dask scheduler and workers, all on loopback."""

import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.helpers.commands import COMMAND, MODEL, wait_until
from tests.helpers.files import images_in, read_rows, save, save_many, tree, without
from tests.helpers.science import noisy_store, use_small_chunks
from tl1cli.batch.running.cluster import run_on_cluster

SLOW = [*MODEL, "--backend", "numpy", "--tol-outer", "0", "--max-outer", "40", "-q"]


def test_a_cluster_that_loses_a_worker_matches_a_local_run(tl1, spawn, cluster):
    address, workers = cluster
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


def test_a_store_outlives_a_worker_and_the_loss_of_the_last_is_told(tl1, cluster, monkeypatch):
    address, workers = cluster
    noisy_store("a.zarr")
    use_small_chunks(monkeypatch)

    def kill_midway():
        wait_until(lambda: any(Path().glob(".tl1-*.partial/*/0/c/*/*/*/*")))
        workers[0].kill()
        return Path("far.zarr").exists()

    with ThreadPoolExecutor() as pool:
        was_finished = pool.submit(kill_midway)
        tl1("denoise a.zarr -o far.zarr --scheduler", address)
    assert not was_finished.result()
    tl1("denoise a.zarr -o near.zarr")
    assert tree("far.zarr") == tree("near.zarr")

    def die(task, share):
        os._exit(1)

    results = run_on_cluster(die, [1], address=address, progress=print, notify=sys.exit)
    with pytest.raises(SystemExit, match="lost all its workers"):
        next(results)


@pytest.fixture
def dead_address():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{reserved.getsockname()[1]}"


def test_an_unreachable_scheduler_is_named(tl1, monkeypatch, dead_address):
    monkeypatch.setattr("tl1cli.batch.running.cluster._CONNECT_TIMEOUT", 0.5)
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
