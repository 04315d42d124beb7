"""Outputs that are no longer what the command asks for."""

import hashlib
import os
import shutil
from pathlib import Path

import pytest

from tests.helpers.commands import MODEL
from tests.helpers.files import images_in, read_rows, save, save_many
from tests.helpers.pictures import picture
from tl1cli.tasks.denoise import DenoiseTask

RUN = "denoise in -o out --json"


@pytest.fixture(autouse=True)
def _first_run(_in_empty_folder, tl1):
    save_many("in", 3)
    save("clean.png", picture(sigma=0))
    tl1(RUN, MODEL, "--reference clean.png")


def made(done):
    return sorted(record["file"] for record in done.records if record["status"] == "ok")


def test_other_settings_are_kept_with_a_warning_and_redone_by_update(tl1):
    other = "--a 1 --mu 5"
    tl1("denoise in/001.png -o out", other)  # as far as an interrupted run came
    before = images_in("out")
    done = tl1(RUN, other, "--skip-existing")
    assert images_in("out") == before
    assert [record["stale"] for record in done.records] == [
        "other settings",
        None,
        "other settings",
    ]
    assert "in/000.png: its output is out of date" in done.err
    assert "mu=25" in done.err
    assert "2 outputs; --update" in done.err

    plan = tl1("denoise in -o out --update --dry-run", other).out.splitlines()
    assert [line.partition(" (")[2] for line in plan[:2]] == [
        "out of date: other settings)",
        "exists, skipped)",
    ]
    assert made(tl1(RUN, other, "--update")) == ["000.png", "002.png"]
    tl1("denoise in -o fresh", other)
    assert images_in("out") == images_in("fresh")
    assert made(tl1(RUN, other, "--update")) == []


def test_an_input_counts_by_its_content_and_not_by_its_time(tl1):
    old = Path("in/000.png").stat()
    save("in/000.png", picture(seed=9))
    os.utime("in/000.png", ns=(old.st_atime_ns, old.st_mtime_ns))
    os.utime("in/001.png", (0, 0))
    assert "an input that has changed" in tl1(RUN, MODEL, "--skip-existing").err
    assert [bool(row["psnr"]) for row in read_rows("out/metrics.csv")] == [False, True, True]
    assert made(tl1(RUN, MODEL, "--update")) == ["000.png"]


def test_an_output_that_is_missing_or_was_replaced_is_made_again(tl1):
    before = images_in("out")
    Path("out/000.png").unlink()
    shutil.copy("in/001.png", "out/001.png")
    assert made(tl1(RUN, MODEL, "--update")) == ["000.png", "001.png"]
    assert images_in("out") == before


def test_an_input_that_changes_during_its_run_is_out_of_date(tl1, monkeypatch):
    solve_pages = DenoiseTask.solve_pages

    def meanwhile(*arguments, **options):
        solved = list(solve_pages(*arguments, **options))
        save("in/000.png", picture(seed=9))
        return solved

    with monkeypatch.context() as patch:
        patch.setattr(DenoiseTask, "solve_pages", meanwhile)
        tl1("denoise in/000.png -o out", MODEL)
    assert made(tl1(RUN, MODEL, "--update")) == ["000.png"]


def test_a_new_sidecar_makes_an_output_out_of_date(tl1):
    Path("in/002.pgw").write_text("1\n0\n0\n-1\n10\n20\n")
    assert made(tl1(RUN, MODEL, "--update")) == ["002.png"]
    assert Path("out/002.pgw").exists()


@pytest.mark.parametrize("flag", ["--skip-existing", "--update"])
def test_another_reference_gives_new_scores(tl1, flag):
    save("clean.png", picture(seed=7))
    done = tl1(RUN, MODEL, "--reference clean.png", flag)
    assert made(done) == []
    assert "its reference has changed" in done.err
    now = tl1("score out --reference clean.png").rows
    assert [row["psnr"] for row in read_rows("out/metrics.csv")] == [row["psnr"] for row in now]


def test_neither_a_move_nor_another_way_to_say_the_same_is_a_change(tl1):
    Path("out").rename("moved")
    Path("p.toml").write_text("a = 1\nmu = 25.0\nstrength = 1")
    done = tl1("denoise in -o moved --json --update --params p.toml -j 1")
    assert (made(done), "warning" in done.err) == ([], False)


def test_the_hash_of_a_file_is_the_start_of_its_blake2b():
    digest = hashlib.blake2b(Path("in/000.png").read_bytes()).hexdigest()
    assert read_rows("out/metrics.csv")[0]["input_hash"] == f"blake2b:{digest[:16]}"
