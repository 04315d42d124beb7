"""The columns that say what made an output: its command, version and input hash."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import tl1cli
from tests.helpers.commands import job_for
from tests.helpers.files import read_rows, save, save_many
from tests.helpers.pictures import colour_photo, like_a_camera, picture, to_bytes
from tl1cli.batch.job import JobGroup
from tl1cli.batch.records.provenance import watch_inputs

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


def test_a_store_that_changes_during_its_run_gets_no_hash(tmp_path):
    (chunk := tmp_path / "a.zarr/0/c/0").parent.mkdir(parents=True)
    chunk.write_bytes(b"old")
    group = JobGroup([job_for(tmp_path / "a.zarr", tmp_path)])
    assert watch_inputs(group)()
    watched = watch_inputs(group)
    chunk.write_bytes(b"newer")
    assert watched() is None


def test_the_look_is_recorded_and_its_command_repeats_it(tl1):
    Image.fromarray(to_bytes(like_a_camera(colour_photo(96)))).save("a.png")
    [row] = tl1("denoise a.png -o b.png --csv - --strength 0 --chroma-strength 2 --grain 0.4").rows
    assert row["settings"] == "denoise chroma_strength=2.0 grain=0.4 method=tl1 strength=0.0"
    assert not row["unchanged"]
    tl1(row["command"].removeprefix("tl1 "), "a.png -o c.png")
    assert Path("c.png").read_bytes() == Path("b.png").read_bytes()
