"""Requests that would quietly cost the user an image."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.helpers.files import load, read_rows, save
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


def test_an_output_format_that_cannot_be_written_is_not_taken_for_a_folder(tl1):
    save("a.png")
    assert "cannot write HEIC" in tl1("denoise a.png -o b.heic", status=2).err
    assert not Path("b.heic").exists()


@pytest.mark.parametrize(
    ("dtype", "full", "output", "levels"),
    [("f4", 255, "b.png", 255), ("i4", 4080, "b.png", 4080), ("u2", 4080, "b.bmp", 255)],
)
def test_a_conversion_follows_the_data_range(tl1, dtype, full, output, levels):
    tifffile.imwrite("a.tif", picture().astype(dtype) * (full // 255))
    tl1(f"denoise a.tif -o {output} --strength 0 --data-range {full}")
    np.testing.assert_array_equal(load(output), picture().astype(int) * (levels // 255))


def test_the_summary_counts_images_without_noise(tl1):
    save("a.png", np.full((32, 32), 90, np.uint8))
    assert "No noise found in 1 image" in tl1("denoise a.png").err
    assert read_rows("a.denoised.png.metrics.csv")[0]["unchanged"] == "no noise found"


@pytest.mark.parametrize(("shape", "options"), [((2, 2), ""), ((24, 32), "--strength 0")])
def test_an_image_left_unchanged_for_another_reason_says_which(tl1, shape, options):
    save("a.png", picture(shape=shape))
    done = tl1("denoise a.png --json", options)
    assert "No noise found" not in done.err
    assert done.records[0]["unchanged"] not in (None, "no noise found")
