import re
from pathlib import Path

import numpy as np
import pytest
import tifffile

import tl1cli
from tests.helpers.files import named_stack, save, save_many, tree
from tests.helpers.pictures import picture

SHAPE = (64, 64)


def test_fit_warns_of_strangers_beyond_its_sample_and_fails_on_damage(tl1):
    save_many("in", 60, SHAPE)
    for name in ("a", "b"):
        save(f"in/loud-{name}.png", picture(0, SHAPE, sigma=0.15))
    save("in/deep.png", picture(0, SHAPE).astype(np.uint16))
    Path("in/000.png").write_bytes(Path("in/000.png").read_bytes()[:200])
    done = tl1("fit in -o p.toml", status=1)
    assert done.err.count("does not belong with the rest") == 3
    assert "error: in/000.png" in done.err
    assert "Unlike the rest: 3 images" in done.err

    run = tl1(
        "denoise in/loud-a.png in/deep.png in/001.png -o out --params p.toml --json", status=1
    )
    usual, deep, loud = sorted(run.records, key=lambda each: each["file"])
    assert (usual["doubts"], loud["doubts"]) == (None, "unlike-fit")
    assert loud["mu"] == usual["mu"]
    assert "full scale is 65535, but the parameters are for 255" in deep["error"]


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("fit in -o in/000.png", 2, "no name for a parameter file"),
        ("fit bad.png -o q.toml", 1, "nothing could be fitted: bad.png"),
        ("denoise in --params p.toml --together", 2, "leave out --together"),
        ("denoise in --params p.toml --sigma 0.1", 2, "p.toml: .* fitted without this --sigma"),
        ("denoise in/000.png -o - --together", 2, "beside the CSV"),
    ],
)
def test_an_impossible_request_writes_nothing(tl1, words, status, cause):
    save_many("in", 2, SHAPE)
    Path("bad.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    tl1("fit in -o p.toml")
    before = tree()
    assert re.search(cause, tl1(words, status=status).err)
    assert tree() == before


def test_each_channel_of_a_stack_has_its_own_treatment_and_name(tl1):
    named_stack("a.ome.tif", ["DAPI", "GFP"])
    named_stack("swapped.ome.tif", ["GFP", "DAPI"])
    summary = tl1("fit a.ome.tif -o p.toml").err
    assert "channel DAPI: tl1 for white noise of 0.02" in summary
    assert "channel GFP: tl1 for white noise of 0.06" in summary

    tl1("denoise a.ome.tif -o out --params p.toml")
    params = tl1cli.Parameters.load("p.toml")
    expected = tl1cli.denoise(tifffile.imread("a.ome.tif"), params=params, channel_axis=1)
    np.testing.assert_array_equal(tifffile.imread("out/a.ome.tif"), expected)
    refusal = tl1("denoise swapped.ome.tif --params p.toml", status=1).err
    assert "it has 2 channels: 0 (GFP), 1 (DAPI), but the parameters are for" in refusal


def test_a_fit_for_volumes_joins_a_folder_s_slices_and_refuses_a_lone_page(tl1):
    save_many("in", 6, SHAPE)
    tl1("fit in --volume -o p.toml")
    records = tl1("denoise in --params p.toml --json").records
    assert all(each["coupling"] > 0 for each in records)
    assert "are for volumes" in tl1("denoise in/000.png --params p.toml", status=1).err
