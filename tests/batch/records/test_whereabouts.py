"""A resumed run finds its rows, however its paths are spelled."""

from pathlib import Path

from tests.helpers.commands import MODEL
from tests.helpers.files import read_rows, save_many, without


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
