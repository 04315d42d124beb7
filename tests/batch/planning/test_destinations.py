from pathlib import Path

import pytest

from tests.helpers.files import save


@pytest.mark.parametrize(
    ("arguments", "plan"),
    [
        ("in", "in/a.png -> in.denoised/a.png"),
        ("in/a.png -o out", "in/a.png -> out/a.png"),
        ("in/a.png -o out.tif", "in/a.png -> out.tif"),
        ("in/a.png -o out.tif/", "in/a.png -> out.tif/a.png"),
        ("in/a.png in/a.png --format pgm", "in/a.png -> in/a.denoised.pgm"),
        ("b.ome.tif", "b.ome.tif -> b.denoised.ome.tif"),
        ("c.gif", "c.gif -> c.denoised.png"),
    ],
)
def test_a_dry_run_prints_the_plan(tl1, arguments, plan):
    for name in ("in/a.png", "b.ome.tif", "c.gif"):
        save(name)
    before = sorted(Path().rglob("*"))
    assert tl1("denoise --dry-run", arguments).out == plan + "\n"
    assert sorted(Path().rglob("*")) == before


def test_an_output_format_that_cannot_be_written_is_not_taken_for_a_folder(tl1):
    save("a.png")
    assert "cannot write HEIC" in tl1("denoise a.png -o b.heic", status=2).err
    assert not Path("b.heic").exists()
