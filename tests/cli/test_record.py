"""The columns `version` and `command`, and `tl1 methods`."""

import shlex
from pathlib import Path

import numpy as np
import pytest

import tl1cli
from tests.helpers.experiments import cells
from tests.helpers.files import RELEASED, read_rows, save, save_many
from tests.helpers.pictures import picture

SHAPE = (48, 48)


@pytest.mark.parametrize(
    "words",
    [
        "denoise",
        "denoise --method auto --strength 0.7 --sigma 13/255 --keep-flux --effort fast",
        "denoise --a 0.3 --mu 20 --eta 9 --max-outer 7 --boundary periodic --no-volume",
        "denoise --no-data -1e-3 --data-range 200 --destripe vertical --despeckle --channels 0",
        "denoise --format jpg --quality 70",
        "denoise --dtype float32 --history h.csv",
        "denoise --params one.toml --mu 40",
        "denoise --params two.toml --strength 1",
        "denoise --together --method tv --noise-from 'second one'",
        "denoise --noise-from 'second one' --mask masks",
        "deblur --psf psf.npy --boundary reflect",
        "inpaint --missing masks --denoise --method tl1",
        "upscale --scale 2 --method tv",
    ],
)
def test_each_row_s_command_repeats_its_output(tl1, monkeypatch, words):
    for seed, name in enumerate(["a.png", "it's; $b.png"]):
        save(f"in/{name}", picture(seed, SHAPE))
        save(f"second one/{name}", picture(seed + 2, SHAPE))
        save(f"masks/{name}", np.uint8(255 * (np.indices(SHAPE)[seed] < 20)))
    np.save("psf.npy", np.ones((3, 3)))
    Path("one.toml").write_text("version = 1\na = 0.4\n")
    if "two.toml" in words:
        tl1("fit in --strength 2 -o two.toml")
    tl1(shlex.split(words), "in -o out")

    start = Path.cwd()
    monkeypatch.chdir("masks")  # a command must not depend on where it is run
    for row in read_rows(start / "out/metrics.csv"):
        program, *command = shlex.split(row["command"])
        output = start / row["output"]
        again = start / "again" / output.name
        tl1([*command, str(start / "in" / row["file"]), "-o", str(again.parent)])
        assert (program, row["version"]) == ("tl1", tl1cli.__version__)
        assert again.read_bytes() == output.read_bytes()


def test_the_command_of_a_slice_takes_its_folder(tl1):
    save_many("in", 4, SHAPE)
    [record, *_] = tl1("denoise in -o out --volume --spacing 2,1,1 --json").records
    tl1(shlex.split(record["command"])[1:], "in -o again")
    assert Path("again/002.png").read_bytes() == Path("out/002.png").read_bytes()


def test_a_kept_output_keeps_the_record_of_its_making(tl1):
    save("in/a.png")
    tl1("denoise in -o out --strength 2")
    table = Path("out/metrics.csv")
    table.write_text(table.read_text().replace(tl1cli.__version__, "0.3.9"))
    [record] = tl1("denoise in -o out --skip-existing --json").records
    assert record["version"] == "0.3.9"
    assert record["command"] == "tl1 denoise --method tl1 --strength 2"


@pytest.mark.parametrize(
    ("words", "said", "unsaid"),
    [
        (
            "denoise",
            ["2 images were denoised with tl1 version", "for each image", "Ramani", "Murtagh"],
            ["Dabov", "fitted once", "sums"],
        ),
        (
            "denoise --together --method tl1-patch --keep-flux",
            ["fitted once", "Dabov", "sums of intensity", "given back"],
            ["for each image", "Ramani"],
        ),
        (
            "denoise --a 1 --mu 2000",
            ["a = 1 and mu = 2e+03", "were given"],
            ["deviation", "given back", "Murtagh", "automatically"],
        ),
        ("denoise --method tv --sigma 0.001", ["Rudin", "was given, as 0.001"], ["Choudhury"]),
        ("denoise --strength 0", ["All were left unchanged"], ["Choudhury", "denoised"]),
        ("deblur --psf gaussian:1", ["deblurred", "psf = gaussian:1"], ["Ramani", "given back"]),
    ],
)
def test_the_paragraph_is_true_of_its_run(tl1, words, said, unsaid):
    for seed in range(2):
        save(f"in/{seed}.png", cells(seed, 40, side=64))
    tl1(words, "in -o out --report r.html")
    text = tl1("methods out/metrics.csv").out
    assert [each for each in said if each not in text] == []
    assert [each for each in unsaid if each in text] == []
    assert text.splitlines()[0].replace("'", "&#x27;") in Path("r.html").read_text()


@pytest.mark.parametrize("table", ["metrics.csv", "0.2.0/out/metrics.csv", "0.3.0/out"])
def test_older_csvs_are_read_and_get_no_later_step(tl1, table):
    text = tl1("methods", [str(RELEASED / table)]).out
    assert "tl1 (version not recorded)" in text
    assert "Choudhury" in text
    assert "given back" not in text


def test_failures_and_a_user_s_own_column_are_left_out(tl1):
    save("in/a.png")
    Path("in/b.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    tl1("denoise in -o out", status=1)
    lines = Path("out/metrics.csv").read_text().splitlines()
    Path("mine.csv").write_text("".join(f"{line},group\n" for line in lines))
    done = tl1("methods mine.csv")
    assert done.out.startswith("1 image was denoised")
    assert "leaves out 1 file" in done.err


@pytest.mark.parametrize("content", ["", "a,b\n1,2\n", "file,status,method,sigma\na,ok,tl1,x\n"])
def test_a_csv_that_is_none_of_ours_is_refused(tl1, content):
    Path("t.csv").write_text(content)
    assert "t.csv" in tl1("methods t.csv", status=2).err


def test_no_method_is_claimed_for_a_scan_that_only_lost_its_specks(tl1):
    scan = np.where(np.random.default_rng(0).random((128, 128)) < 0.01, 0, 255).astype(np.uint8)
    scan[40:60] = 0
    save("scan.png", scan)
    tl1("denoise scan.png --despeckle --csv t.csv")
    paragraph = str(tl1("methods t.csv").out)
    assert "were replaced from their neighbours" in paragraph
    assert "ADMM" not in paragraph
