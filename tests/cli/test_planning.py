import os
import stat
from pathlib import Path

import pytest

from tests.helpers.commands import MODEL
from tests.helpers.files import images_in, read_rows, save, tree


def test_a_tree_is_mirrored_and_clutter_is_counted(tl1):
    for name in ("a.png", "deep/er/B.PNG", ".hidden/c.png", "._a.png"):
        save(f"scans/{name}")
    save("scans/no-extension", format="png")
    for name in (".DS_Store", "Thumbs.db", "notes.txt"):
        Path("scans", name).write_text("not an image")
    os.mkfifo("scans/pipe.png")
    done = tl1("denoise scans/", MODEL)
    assert list(images_in("scans.denoised")) == ["a.png", "deep/er/B.PNG", "no-extension.png"]
    files = [row["file"] for row in read_rows("scans.denoised/metrics.csv")]
    assert files == ["a.png", "deep/er/B.PNG", "no-extension"]
    assert "6 hidden or non-image files passed over" in done.err


def test_links_are_followed_but_loops_end(tl1):
    save("in/sub/a.png")
    save("elsewhere/b.png")
    for link, target in {"sub/back": "..", "up": "..", "me": "me", "far": "../elsewhere"}.items():
        Path("in", link).symlink_to(target)
    tl1("denoise in -o out", MODEL)
    assert list(images_in("out")) == ["far/b.png", "sub/a.png"]


def test_an_output_folder_inside_the_input_is_not_read_back(tl1):
    save("in/a.png")
    for _ in range(2):
        tl1("denoise in -o in/out", MODEL)
    assert list(tree("in")) == ["a.png", "out/a.png", "out/metrics.csv"]


def test_no_images_is_an_error(tl1):
    Path("empty").mkdir()
    assert "no images found in empty" in tl1("denoise empty", status=2).err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("in/a.png clean/a.png -o out", "would both be written to out/a.png"),
        ("in -o out --format png", "would both be written to out/a.png"),
        ("in -o in", "would overwrite the input"),
        ("in -o alias", "would overwrite the input"),
        ("in/a.png -o soft.png", "would overwrite the input"),
        ("in/a.png -o hard.png", "would overwrite the input"),
        ("in -o clean --reference clean", "would overwrite the reference"),
        ("in -o out --csv in/a.png", "would overwrite the input"),
        ("in -o out --history out/metrics.csv", "would both be written"),
        ("in -o hard.png", "is not a folder"),
        ("in -o -", "takes one image"),
    ],
)
def test_a_destructive_plan_stops_before_anything_is_written(tl1, arguments, cause):
    for name in ("in/a.png", "in/a.bmp", "clean/a.png"):
        save(name)
    Path("alias").symlink_to("in")
    Path("soft.png").symlink_to("in/a.png")
    Path("hard.png").hardlink_to("in/a.png")
    before = tree()
    assert cause in tl1("denoise", arguments, status=2).err
    assert tree() == before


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


def test_a_list_keeps_its_tree_and_a_missing_entry_fails_alone(tl1):
    save("in/x/a.png")
    save("in/y/a.png")
    listing = b"in/x/a.png\0in/y/a.png\0gone/b.png\0"
    done = tl1("denoise --files-from - -o out", MODEL, stdin=listing, status=1)
    assert list(images_in("out")) == ["x/a.png", "y/a.png"]
    assert "gone/b.png: no such file" in done.err


def test_awkward_names_stay_text(tl1):
    names = ['a, "b".png', "new\nline\r.png", "[bold]?*.png", "画像.png", "\x1b[31m.png"]
    names.append("x" * 251 + ".png")
    for name in [*names, "=1+1.png", "-o.png"]:
        save(f"in/{name}")
    tl1("denoise in -o out", MODEL)
    assert images_in("out").keys() == images_in("in").keys()
    files = {row["file"] for row in read_rows("out/metrics.csv")}
    assert files == {*names, "'=1+1.png", "'-o.png"}
    plan = tl1("denoise in --dry-run").out
    assert len(plan.splitlines()) == len(files)
    assert "\x1b" not in plan


def test_a_name_that_is_not_utf8_is_processed_and_resumed(tl1):
    try:
        save(os.fsdecode(b"in/caf\xe9.png"))
    except OSError:
        pytest.skip("this file system wants UTF-8 names")
    tl1("denoise in -o out", MODEL)
    tl1("denoise in -o out --skip-existing")
    [row] = read_rows("out/metrics.csv")
    assert (row["file"], row["status"], row["mu"]) == ("caf\\xe9.png", "skipped", "25.0")


def test_outputs_have_the_permissions_of_any_new_file(tl1):
    normal = save("a.png").stat().st_mode
    tl1("denoise a.png -o out", MODEL)
    assert {path.stat().st_mode for path in Path("out").iterdir()} == {normal}


def test_a_named_pipe_is_written_through_not_replaced(tl1):
    save("a.png")
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    tl1("denoise a.png --csv pipe", MODEL)
    assert os.read(reader, 4096).startswith(b"file,output,")
    os.close(reader)
    assert stat.S_ISFIFO(Path("pipe").stat().st_mode)


@pytest.mark.parametrize("names", [("A.png", "a.png"), ("\u00e9.png", "e\u0301.png")])
def test_names_that_the_file_system_takes_for_one_collide(tl1, monkeypatch, names):
    for folder, name in zip("xy", names, strict=True):
        save(f"{folder}/{name}")
    if not Path("X").exists():
        tl1("denoise x y -o out --dry-run")
        real = os.path.lexists  # and now as on macOS
        monkeypatch.setattr(
            os.path,
            "lexists",
            lambda path: real(path) or real(str(path)[:-1] + str(path)[-1].lower()),
        )
    assert "does not tell their names apart" in tl1("denoise x y -o out", status=2).err


def test_a_list_in_a_legacy_encoding_gets_a_hint(tl1):
    save("café.png")
    done = tl1("denoise --files-from -", stdin="café.png\n".encode("cp1252"), status=1)
    assert "save it as UTF-8" in done.err


def test_a_file_without_a_reader_is_named_but_does_not_fail_its_folder(tl1):
    Path("in").mkdir()
    Path("in/cells.zarr").write_bytes(b"PK")
    assert "unpack it" in tl1("denoise in", status=2).err
    save("in/a.png")
    assert "in/cells.zarr: passed over" in tl1("denoise in", MODEL).err
