import os
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.cli.helpers import save, tree
from tests.cli.test_terminal import on_terminal
from tests.pictures import noisy, photo, to_bytes
from tests.report.helpers import AWKWARD_NAME
from tests.study.helpers import drawing
from tl1cli.tasks.inspect import command

__all__ = ["on_terminal"]
PHOTO = to_bytes(noisy(0.2 + 0.6 * photo(96), 0.05))


def test_it_describes_a_file_writes_nothing_and_agrees_with_denoise(tl1):
    save("a.png", PHOTO[:80])
    before = tree()
    (row,), (record,) = tl1("inspect a.png").rows, tl1("inspect a.png --json").records
    assert tree() == before
    assert row == {name: "" if record[name] is None else str(record[name]) for name in row}
    expected = {"format": "png", "width": 96, "height": 80, "axes": "YX", "type": "uint8"}
    expected |= {"min": PHOTO[:80].min(), "max": PHOTO[:80].max(), "noise": "white"}
    assert expected.items() <= record.items()
    assert record["sigma"] == pytest.approx(0.05, rel=0.1)
    assert record["command"] == "tl1 denoise a.png --method auto"
    assert tl1("denoise a.png --json").records[0]["sigma"] == record["sigma"]


def test_a_stack_gets_its_axes_the_range_of_all_pages_and_volume(tl1):
    stack = noisy(np.broadcast_to(drawing()[::2, ::2], (5, 2, 24, 32)), 10).astype(np.float32)
    stack[4, 1, 0, :3] = np.nan, np.inf, 999
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    (row,) = tl1("inspect a.tif --data-range 255").rows
    assert (row["axes"], row["shape"], row["max"]) == ("ZCYX", "5x2x24x32", "999.0")
    assert row["command"].endswith("--volume --data-range 255")


def test_clean_speckled_and_bad_files(tl1):
    save("in/clean.png", drawing())
    save("in/speckled.png", np.where(np.random.default_rng(0).random((96, 96)) < 0.02, 255, PHOTO))
    Path("in/bad.png").write_bytes(b"junk")
    bad, clean, speckled = tl1("inspect in", status=1).rows
    assert (bad["status"], clean["command"], clean["sigma"]) == ("failed", "", "0.0")
    assert bad["error"]
    assert clean["unchanged"]
    assert "--despeckle" in speckled["command"]


@pytest.mark.parametrize("name", [AWKWARD_NAME, "-j.png", "-"])
def test_the_recommended_command_runs(tl1, name):
    save(name, PHOTO, format="png")
    (row,) = tl1(["inspect", f"./{name}"]).rows
    assert tl1(shlex.split(row["command"])[1:], "--json").records[0]["status"] == "ok"


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize("name", [b"$(echo a) `echo b`; 'c' *", b"a\n7'\\!\x1b", b"\xff\xc3\xa9"])
def test_a_shell_reads_any_name_back(name):
    line = command([os.fsdecode(name)], [])
    assert line.isprintable()
    script = f'tl1() {{ printf "[%s]" "$@"; }}; {line}'
    assert subprocess.check_output(["bash", "-c", script]) == b"[denoise][" + name + b"]"


def test_a_terminal_gets_a_table_and_one_command_for_alike_files(on_terminal):
    save("my scans/a.png", PHOTO)
    save("my scans/[b].png", PHOTO[::-1])
    shown = on_terminal("inspect", "my scans")
    assert "[b].png" in shown
    assert "  tl1 denoise 'my scans' --method auto" in shown
