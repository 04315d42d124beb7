"""What users hold from versions 0.1.0, 0.2.0 and 0.3.0, which wrote the files in released/."""

import os
import shutil
import unicodedata
from pathlib import Path

import numpy as np
import pytest

from tests.helpers.commands import MODEL
from tests.helpers.files import RELEASED, images_in, read_rows, save, tree, without
from tests.helpers.pictures import picture
from tests.helpers.science import level, use_small_chunks

ROWS = [row for row in read_rows(RELEASED / "metrics.csv") if row["status"] == "ok"]


@pytest.fixture(autouse=True)
def _earlier_run(_in_empty_folder):
    for seed, name in enumerate(["a.png", "sub/a.png", "é.png", "=1.png"]):
        save(f"in/{name}", picture(seed))
        save(f"out/{name}", picture(sigma=0))
    shutil.copy(RELEASED / "metrics.csv", "out")


def values(rows):
    """The released columns that do not depend on how a run was typed."""
    kept = without(
        [{name: row[name] for name in ROWS[0]} for row in rows], "file", "output", "status"
    )
    return sorted(kept, key=str)


@pytest.mark.parametrize("flag", ["--skip-existing", "--update"])
def test_its_outputs_are_skipped_and_keep_their_rows(tl1, flag):
    before = images_in("out")
    done = tl1("denoise in -o out --strength 3", flag)
    rows = read_rows("out/metrics.csv")
    assert images_in("out") == before
    assert {row["status"] for row in rows} == {"skipped"}
    assert values(rows) == values(ROWS)
    assert list(rows[0])[: len(ROWS[0])] == list(ROWS[0])
    assert ("nothing records" in done.err) == (flag == "--update")


@pytest.mark.parametrize("folder", ["out", "renamed"])
def test_its_rows_are_found_from_another_folder(tl1, monkeypatch, folder):
    Path("out").rename(folder)
    monkeypatch.chdir("in")
    for name in ("a.png", "=1.png"):
        tl1(f"denoise {name} -o ../{folder} --skip-existing")
        assert values(read_rows(f"../{folder}/metrics.csv")) == values(ROWS)


def test_the_row_of_a_deleted_output_does_not_pass_to_its_namesake(tl1):
    Path("out/sub/a.png").unlink()
    tl1("denoise in/a.png -o out --skip-existing")
    kept = [row for row in ROWS if row["file"] != "sub/a.png"]
    assert values(read_rows("out/metrics.csv")) == values(kept)


@pytest.mark.parametrize("inputs", ["in", "in/a.png"])
def test_decomposed_accents_lose_no_row(tl1, inputs):
    table = Path("out/metrics.csv")
    table.write_bytes(unicodedata.normalize("NFD", table.read_bytes().decode()).encode())
    tl1("denoise -o out --skip-existing", inputs)
    assert values(read_rows(table)) == values(ROWS)


def test_its_failed_file_is_tried_again(tl1):
    save("in/cut.png")
    save("out/cut.png")
    records = tl1("denoise in -o out --skip-existing --json").records
    assert [record["file"] for record in records if record["status"] == "ok"] == ["cut.png"]


def test_its_parameter_file_loads(tl1):
    [record] = tl1("denoise in/a.png --json --params", [str(RELEASED / "params.toml")]).records
    assert (record["method"], record["a"], record["mu"]) == ("tl1", 7.001, 7.776)


def work_in_copy_of(version, tmp_path, monkeypatch):
    """A finished run, a parameter file, and store runs that stopped after one chunk of two."""
    monkeypatch.chdir(shutil.copytree(RELEASED / version, tmp_path / version))
    for path in Path("a.zarr").rglob("*"):
        os.utime(path, ns=(0, 0))  # as they were, since a run's key holds them


@pytest.fixture
def second_release(tmp_path, monkeypatch):
    work_in_copy_of("0.2.0", tmp_path, monkeypatch)


@pytest.fixture
def third_release(tmp_path, monkeypatch):
    work_in_copy_of("0.3.0", tmp_path, monkeypatch)


@pytest.mark.usefixtures("second_release")
def test_the_second_releases_run_is_up_to_date_until_an_input_changes(tl1):
    run, rows = "denoise in -o out --strength 2 --sigma 0.05 --update", read_rows("out/metrics.csv")
    shutil.copy("in/a.npy", "in/b.npy")
    tl1(run)
    kept, made = read_rows("out/metrics.csv")
    assert {name: kept[name] for name in rows[0]} == rows[0] | {"status": "skipped"}
    assert list(kept)[: len(rows[0])] == list(rows[0])
    assert (made["status"], made["input_hash"]) == ("ok", kept["input_hash"])


@pytest.mark.usefixtures("second_release")
def test_the_second_releases_parameter_file_loads(tl1):
    [record] = tl1("denoise in/a.npy --json --params params.toml").records
    assert (record["method"], record["a"], record["mu"]) == ("tl1", 7.001, 7.776)


@pytest.mark.usefixtures("second_release")
def test_the_second_releases_half_finished_store_starts_afresh(tl1):
    assert list(Path().glob(".tl1-*.partial"))
    for output in ("b.zarr", "c.zarr"):
        assert "resuming" not in tl1("denoise a.zarr -o", output, MODEL).err
    assert tree("b.zarr") == tree("c.zarr")
    assert not list(Path().glob(".tl1-*.partial"))


@pytest.mark.usefixtures("third_release")
def test_the_third_releases_run_is_up_to_date_until_an_input_changes(tl1):
    rows = read_rows("out/metrics.csv")
    shutil.copy("in/a.npy", "in/b.npy")
    tl1("denoise in -o out --sigma 0.05 --destripe auto --update")
    kept, made = read_rows("out/metrics.csv")
    assert {name: kept[name] for name in rows[0]} == rows[0] | {"status": "skipped"}
    assert list(kept)[: len(rows[0])] == list(rows[0])
    assert (made["status"], made["stripes"]) == ("ok", "none found")


@pytest.mark.usefixtures("third_release")
def test_the_third_releases_parameter_file_loads(tl1):
    [record] = tl1("denoise in/a.npy --json --params params.toml").records
    assert (record["method"], record["a"], record["mu"]) == ("tl1", 6.079, 60.46)


@pytest.mark.usefixtures("third_release")
@pytest.mark.parametrize("method", ["tl1", "tl1-lowrank"])
def test_the_third_releases_half_finished_store_starts_afresh(tl1, monkeypatch, method):
    """Its finished chunks had no test of the residual, and would not match the others."""
    use_small_chunks(monkeypatch)
    run = f"denoise a.zarr --method {method} --volume -j 1 -o"
    for output in (f"{method}.zarr", "afresh.zarr"):
        assert "resuming" not in tl1(run, output).err
    np.testing.assert_array_equal(level(f"{method}.zarr"), level("afresh.zarr"))
