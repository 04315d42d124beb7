"""Runs that are stopped from outside, and the runs that finish them."""

import os
import resource
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

from tests.helpers.commands import COMMAND, MODEL, pausing_at, wait_until
from tests.helpers.files import images_in, load, read_rows, save, save_many, tree, without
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


def test_a_full_disk_leaves_the_old_output_and_no_partial_one(tl1, start):
    save("in/large.png", picture(shape=(200, 200)))
    save("in/small.png")
    old = save("out/large.png").read_bytes()
    full = start(
        "denoise in -o out --strength 0",
        prepare=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
    )
    assert full.wait() == 1
    assert "error: in/large.png: File too large" in full.err
    assert list(tree("out")) == ["large.png", "metrics.csv", "small.png"]
    assert Path("out/large.png").read_bytes() == old

    tl1("denoise in -o out --strength 0 --skip-existing")
    assert [row["status"] for row in read_rows("out/metrics.csv")] == ["ok", "skipped"]
    assert load("out/large.png").shape == (200, 200)


def test_resuming_keeps_rows_however_the_paths_are_spelled(tl1):
    save_many("in", 3)
    tl1("denoise in -o out", MODEL)
    before = without(read_rows("out/metrics.csv"), "status", "output")
    tl1("denoise --skip-existing", [str(Path("in").absolute()), "-o", str(Path("out").absolute())])
    assert without(read_rows("out/metrics.csv"), "status", "output") == before
    tl1("denoise in/001.png -o out --skip-existing")
    rows = read_rows("out/metrics.csv")
    assert [row["file"] for row in rows] == ["000.png", "002.png", "in/001.png"]
    assert {row["mu"] for row in rows} == {"25.0"}


def test_a_csv_that_serves_another_folder_starts_anew(tl1):
    save_many("in", 2)
    tl1("denoise in -o one --csv m.csv", MODEL)
    tl1("denoise in/000.png -o two --csv m.csv", MODEL)
    assert [row["output"] for row in read_rows("m.csv")] == ["two/000.png"]


def test_skipped_files_get_the_scores_that_they_lack(tl1):
    save("in/a.png")
    save("clean/a.png", picture(sigma=0))
    tl1("denoise in -o out", MODEL)
    tl1("denoise in -o out --skip-existing --reference clean")
    [row] = read_rows("out/metrics.csv")
    assert (row["status"], row["mu"]) == ("skipped", "25.0")
    assert row["psnr"] == tl1("score out --reference clean").rows[0]["psnr"]


def test_a_csv_that_cannot_be_kept_stops_the_resumed_run(tl1):
    save("in/a.png")
    Path("notes.csv").write_text("my,own\nnotes,here\n")
    assert "notes.csv" in tl1("denoise in --csv notes.csv --skip-existing", status=2).err
    assert Path("notes.csv").read_text() == "my,own\nnotes,here\n"
    assert "its rows are not kept" in tl1("denoise in --csv notes.csv", MODEL).err


def test_parallel_runs_into_one_folder_do_not_race(start):
    names = ["a.png", "a.tif", "b.png"]
    runs = [start(f"denoise {save(name)} -o out/{name}", MODEL) for name in names]
    assert [run.wait() for run in runs] == [0, 0, 0]
    assert list(images_in("out")) == names
    assert [read_rows(f"out/{name}.metrics.csv")[0]["file"] for name in names] == names


def test_a_closed_pipe_ends_the_run_quietly(spawn):
    save_many("in", 3)
    process = spawn([*COMMAND, "denoise", "in", "-o", "out", "--json"], stdout=subprocess.PIPE)
    process.stdout.close()
    assert process.stderr.read() == b""
    assert process.wait() == 141
    assert [row["file"] for row in read_rows("out/metrics.csv")] == list(images_in("out"))
