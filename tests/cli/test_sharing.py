"""Several runs into one folder, in turn or at once."""

import errno
from pathlib import Path
from unittest.mock import Mock

from tests.helpers.commands import MODEL, pausing_at, recorded_outputs, wait_until
from tests.helpers.files import images_in, read_rows, save, save_many, without


def test_rows_are_found_from_another_folder_and_outlive_a_run_on_other_files(tl1, monkeypatch):
    save_many("in", 3)
    tl1("denoise in/000.png in/001.png -o out", MODEL)
    before = without(read_rows("out/metrics.csv"), "file", "output", "status")
    monkeypatch.chdir("in")
    for names in ("000.png 001.png", "002.png"):
        tl1("denoise -o ../out --skip-existing", names, MODEL)
        rows = without(read_rows("../out/metrics.csv"), "file", "output", "status")
        assert rows[:2] == before
    assert len(rows) == 3


def test_a_row_stays_while_its_output_does_and_a_failure_while_its_input_does(tl1):
    save_many("in", 3)
    Path("in/bad.png").write_bytes(b"\x89PNG")
    tl1("denoise in/bad.png -o out", status=1)
    for name in ("000", "001"):
        tl1(f"denoise in/{name}.png -o out", MODEL)
    assert recorded_outputs() == ["", "000.png", "001.png"]
    Path("in/bad.png").unlink()
    Path("out/000.png").unlink()
    tl1("denoise in/002.png -o out", MODEL)
    assert recorded_outputs() == ["001.png", "002.png"]


def test_runs_at_the_same_time_keep_all_rows(start):
    save_many("in", 12)
    names = sorted(path.name for path in Path("in").iterdir())
    shares = [[f"in/{name}" for name in names[first::6]] for first in range(6)]
    runs = [start("denoise -o out -j 1", share, MODEL) for share in shares]
    assert [run.wait() for run in runs] == [0] * 6
    assert recorded_outputs() == list(images_in("out")) == names


def test_a_run_leaves_the_draft_of_another_alone(start, tl1):
    save("in/a.png")
    slow = start("denoise in -o out", MODEL, prepare=pausing_at("a.png"))
    wait_until(lambda: list(Path("out").glob(".*.draft")))
    tl1("denoise in -o out --strength 0")
    Path("go").touch()
    assert slow.wait() == 0
    assert list(images_in("out")) == ["a.png"]
    assert read_rows("out/metrics.csv")[0]["mu"] == "25.0"


def test_the_row_is_that_of_the_run_which_wrote_the_file_last(start, tl1):
    save_many("in", 2)
    slow = start("denoise in -o out", MODEL, prepare=pausing_at("001.png"))
    wait_until(Path("out/000.png").exists)
    tl1("denoise in/000.png -o out --a 1 --mu 7")
    Path("go").touch()
    assert slow.wait() == 0
    assert {row["file"]: row["mu"] for row in read_rows("out/metrics.csv")} == {
        "in/000.png": "7.0",
        "001.png": "25.0",
    }


def test_a_file_system_without_locks_still_takes_a_run(tl1, monkeypatch):
    monkeypatch.setattr("fcntl.flock", Mock(side_effect=OSError(errno.ENOLCK, "No locks")))
    save("in/a.png")
    tl1("denoise in -o out", MODEL)
    assert recorded_outputs() == list(images_in("out")) == ["a.png"]
