"""Runs in which a file fails, or which are stopped from outside."""

import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

from tests.helpers.commands import COMMAND, MODEL, pausing_at, wait_until
from tests.helpers.files import images_in, load, read_rows, save_many, without
from tests.helpers.pictures import picture

COUNT = 6


@pytest.fixture
def midway(start):
    """A run in its own process group that has finished some of its files."""
    save_many("in", COUNT)
    process = start("denoise in -o out -j2", MODEL, prepare=pausing_at("002.png"))
    wait_until(lambda: len(list(Path("out").glob("0*.png"))) == 2)
    wait_until(lambda: len(list(Path("out").glob(".*.draft"))) == 2)
    return process


def finished_names():
    return sorted(path.name for path in Path("out").glob("0*.png"))


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_saves_the_finished_rows(midway, stop):
    os.killpg(midway.pid, stop)
    assert "Traceback" not in midway.err
    assert midway.wait() == 128 + stop
    saved = [row["file"] for row in read_rows("out/metrics.csv") if row["status"] == "ok"]
    assert finished_names() == list(images_in("out"))
    assert set(finished_names()) <= set(saved)
    assert len(saved) < COUNT


def test_after_a_kill_no_worker_is_left_and_a_second_run_completes_the_csv(midway, tl1):
    workers = psutil.Process(midway.pid).children()
    midway.kill()
    wait_until(lambda: all(map(is_gone, workers)))
    earlier = finished_names()
    assert len(workers) >= 2
    assert len(earlier) < COUNT
    assert all(load(f"out/{name}").shape == picture().shape for name in earlier)

    tl1("denoise in -o out --skip-existing --a 1 --mu 7")
    rows = read_rows("out/metrics.csv")
    assert [row["file"] for row in rows] == list(images_in("out")) == list(images_in("in"))
    for row in rows:
        expected = ("skipped", "25.0") if row["file"] in earlier else ("ok", "7.0")
        assert (row["status"], row["mu"]) == expected


def test_a_killed_worker_fails_only_its_file(midway):
    children = psutil.Process(midway.pid).children()
    next(child for child in children if "resource_tracker" not in str(child.cmdline())).kill()
    Path("go").touch()
    assert midway.err.count("the worker process died") == 1
    assert midway.wait() == 1
    statuses = sorted(row["status"] for row in read_rows("out/metrics.csv"))
    assert statuses == ["failed"] + ["ok"] * (COUNT - 1)
    assert len(images_in("out")) == COUNT - 1


def test_a_closed_pipe_ends_the_run_quietly(spawn):
    save_many("in", 3)
    process = spawn([*COMMAND, "denoise", "in", "-o", "out", "--json"], stdout=subprocess.PIPE)
    process.stdout.close()
    assert process.stderr.read() == b""
    assert process.wait() == 141
    assert [row["file"] for row in read_rows("out/metrics.csv")] == list(images_in("out"))


def test_a_bad_file_fails_alone(tl1):
    save_many("in", 3)
    Path("in/001.png").write_bytes(Path("in/001.png").read_bytes()[:200])
    done = tl1("denoise in -o out -q", MODEL, status=1)
    assert [row["status"] for row in read_rows("out/metrics.csv")] == ["ok", "failed", "ok"]
    assert list(images_in("out")) == ["000.png", "002.png"]
    [line] = done.err.splitlines()
    assert line.startswith("error: in/001.png: ")


def test_results_do_not_depend_on_the_number_of_jobs(tl1):
    save_many("in", 3)
    tl1("denoise in -o one -j 1")
    tl1("denoise in -o many -j 7")
    assert images_in("one") == images_in("many")
    one, many = (read_rows(f"{out}/metrics.csv") for out in ("one", "many"))
    assert without(one, "output", "seconds") == without(many, "output", "seconds")
