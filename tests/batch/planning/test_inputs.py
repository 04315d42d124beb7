import os
from pathlib import Path

import pytest

from tests.helpers.commands import MODEL
from tests.helpers.files import images_in, read_rows, save, tree
from tl1cli.batch.planning.inputs import parse_list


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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("separator", ["\n", "\r\n", "\0"])
def test_a_list_of_files_reads_the_same_in_every_form(encoding, separator):
    names = ["a b.png", "dir/é.tif"]
    assert parse_list((separator.join(names) + separator).encode(encoding), "list") == names
