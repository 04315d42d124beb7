"""Warnings are shown, and do not flood."""

from pathlib import Path

import pytest
from PIL import Image

from tests.helpers.commands import MODEL
from tests.helpers.files import read_rows, save, save_many
from tests.helpers.pictures import noisy, photo, to_bytes


def test_a_reached_cap_is_reported_even_when_quiet_but_does_not_flood(tl1):
    save_many("in", 10)
    done = tl1("denoise in -o out -q --max-outer 1 --tol-outer 1e-9", MODEL)
    assert {row["converged"] for row in read_rows("out/metrics.csv")} == {"false"}
    assert len(done.err.splitlines()) == 4
    assert "7 more files" in done.err


def test_a_run_says_once_that_jpeg_is_lossy(tl1):
    Path("in").mkdir()
    for seed in range(8):
        Image.fromarray(to_bytes(noisy(photo(32), 0.1, seed))).save(f"in/{seed}.jpg")
    finished = tl1("denoise in --json --report look.html")
    assert finished.err.count("JPEG is lossy") == 1
    assert Path("look.html").read_text("utf-8").count("JPEG is lossy") == 1
    assert all("JPEG is lossy" in record["warnings"][0] for record in finished.records)


@pytest.mark.parametrize("command", ["denoise a.png", "add-noise a.png --sigma 0.1"])
def test_what_a_reader_found_amiss_is_shown(tl1, command):
    Path("a.png").write_bytes(save("a.png").read_bytes()[:-12])
    assert "no end mark" in tl1(command).err
