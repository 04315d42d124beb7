import multiprocessing
import os
import signal
import time
from unittest.mock import MagicMock, Mock

import pytest

from tl1cli.batch.running import pool
from tl1cli.batch.running.pool import run_tasks
from tl1cli.batch.running.work import Failure
from tl1cli.errors import ImageError


def misbehave(task, share):
    if task == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    if task == "exit":
        os._exit(3)
    if task == "refuse":
        raise ImageError("damaged")
    if task == "slow":
        time.sleep(0.15)
        share.progress(0.5)
    if task == "hang":
        time.sleep(600)
    return 1 / 0 if task == "bug" else share.threads


@pytest.mark.parametrize("cores", [1, 2])
def test_every_kind_of_failure_costs_only_its_task(cores):
    results = dict(run_tasks(misbehave, ["kill", 1, "exit", "refuse", "bug", 2], cores=cores))
    assert results[1] == results[2] == 1
    assert results["refuse"] == Failure("damaged")
    assert "died" in results["kill"].reason
    assert "exit status 3" in results["exit"].reason
    assert "ZeroDivisionError" in results["bug"].reason


def test_spare_cores_become_threads():
    assert dict(run_tasks(misbehave, [1, 2], cores=8)) == {1: 4, 2: 4}


def test_progress_includes_the_task_under_way():
    seen = []
    list(run_tasks(misbehave, [1, "slow"], cores=1, progress=seen.append))
    assert seen == [1, 1.5, 2]


def test_closing_ends_busy_workers():
    results = run_tasks(misbehave, ["hang", 1], cores=2)
    assert next(results) == (1, 1)
    results.close()
    assert multiprocessing.active_children() == []


def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch):
    worker = MagicMock(side_effect=lambda work, threads: Mock())

    def refuse(pipes, timeout):
        raise InterruptedError

    monkeypatch.setattr(pool, "sys", Mock(platform="win32"))
    monkeypatch.setattr(pool, "_Worker", worker)
    monkeypatch.setattr(pool, "wait", refuse)
    with pytest.raises(InterruptedError):
        list(run_tasks(misbehave, range(500), cores=128))
    assert worker.call_count <= 63
    assert worker.call_count * worker.call_args.args[1] >= 128


def test_windows_has_no_signal_to_name_for_a_dead_worker(monkeypatch):
    monkeypatch.setattr(pool, "sys", Mock(platform="win32"))
    monkeypatch.delattr(signal, "SIGKILL")
    assert "died" in pool._obituary(-15)
