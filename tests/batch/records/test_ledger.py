"""The CSV of several runs into one folder, in turn or at once."""

from pathlib import Path

from filelock import FileLock

from tests.helpers.commands import MODEL, job_for, pausing_at, recorded_outputs, wait_until
from tests.helpers.files import images_in, read_rows, save, save_many
from tl1cli.batch.records import ledger
from tl1cli.batch.writing.atomic import hidden_stem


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


def test_a_csv_that_serves_another_folder_starts_anew(tl1):
    save_many("in", 2)
    tl1("denoise in -o one --csv m.csv", MODEL)
    tl1("denoise in/000.png -o two --csv m.csv", MODEL)
    assert [row["output"] for row in read_rows("m.csv")] == ["two/000.png"]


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
