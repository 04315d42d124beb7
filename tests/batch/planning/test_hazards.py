"""Requests that would quietly cost the user an image."""

from pathlib import Path

import numpy as np
import pytest

from tests.helpers.files import load, save, tree
from tests.helpers.pictures import picture


@pytest.mark.parametrize("command", ["denoise --csv log.csv", "add-noise --sigma 0.1"])
def test_a_nested_output_folder_replaces_earlier_output_but_not_originals(tl1, command):
    save("d/a.png")
    save("d/own/a.png", picture(seed=1))
    assert "no earlier run wrote it" in tl1(command, "d -o d/own", status=2).err
    np.testing.assert_array_equal(load("d/own/a.png"), picture(seed=1))
    tl1(command, "d -o d/out")
    tl1(command, "d -o d/out")


def test_the_csv_never_takes_the_name_of_an_image(tl1):
    save("a.png")
    save("b.png")
    assert "an image's name" in tl1("denoise --csv a.png b.png", status=2).err
    np.testing.assert_array_equal(load("a.png"), picture())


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
