import os
import shlex
import shutil
import subprocess
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from skimage import data

from tests.helpers.files import save, tree
from tests.helpers.pages import in_bad_light, printed_page
from tests.helpers.pictures import box_and_bar, noisy, photo, to_bytes
from tests.helpers.reports import AWKWARD_NAME
from tl1cli.tasks.inspect import command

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
    stack = noisy(np.broadcast_to(box_and_bar()[::2, ::2], (5, 2, 24, 32)), 10).astype(np.float32)
    stack[4, 1, 0, :3] = np.nan, np.inf, 999
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    (row,) = tl1("inspect a.tif --data-range 255").rows
    assert (row["axes"], row["shape"], row["max"]) == ("ZCYX", "5x2x24x32", "999.0")
    assert row["command"].endswith("--volume --data-range 255")


def test_clean_speckled_and_bad_files(tl1):
    save("in/clean.png", box_and_bar())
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


@pytest.mark.parametrize("is_magnitude", [True, False])
def test_a_scan_gets_its_level_in_real_units_and_rician_if_it_is(tl1, is_magnitude):
    rng = np.random.default_rng(0)
    signal = np.pad(np.full((40, 40), 900.0), 20)[..., None] + rng.normal(0, 40, (2, 80, 80, 4))
    signal[1] -= np.pad(np.full((40, 40), 900.0), 20)[..., None]
    scan = nibabel.Nifti1Image(np.int16(np.hypot(*signal) if is_magnitude else signal[0]), None)
    scan.header.set_slope_inter(0.25, 0)
    scan.to_filename("a.nii")
    (record,) = tl1("inspect a.nii --json").records
    assert ("--noise rician" in record["command"]) == is_magnitude
    assert record["level"] == pytest.approx(7.6 if is_magnitude else 10, rel=0.12)


def test_inspect_recommends_each_where_it_helps(tl1):
    page = printed_page()
    even = np.uint8(255 * page)
    save("in/even.png", even)
    save("in/even.jpg", even, quality=60)
    save("in/ragged.jpg", even, quality=10)
    save("in/photograph.png", data.coffee()[::2, ::2])
    save("in/shaded.png", in_bad_light(page))
    commands = {row["file"]: row["command"] for row in tl1("inspect in").rows}
    assert commands["even.png"] == ""
    assert commands["even.jpg"] == "tl1 denoise in/even.jpg --deblock"
    assert commands["ragged.jpg"].endswith("--deblock --strength 2")
    assert [name for name in commands if "--flatten" in commands[name]] == ["shaded.png"]
