"""What the closing summary says, and when --strict fails on it."""

import numpy as np
import pytest

from tests.helpers.files import load, read_rows, save
from tests.helpers.pictures import picture

SHAPE = (64, 64)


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


def test_strict_fails_on_a_doubt_even_when_the_file_is_skipped(tl1):
    save("in/a.png", picture(0, SHAPE))
    tl1("denoise in -o out --strict")
    tl1("denoise in -o out --strict --strength 0")
    tl1("denoise in -o out --strength 0.05")
    error = tl1("denoise in -o out --strength 0.05 --strict --update -q", status=1).err
    assert "a.png: --strict: much noise left" in error
    assert load("out/a.png").shape == SHAPE


@pytest.mark.parametrize("options", ["--method tv", "--method l1-l2", "--paper"])
def test_volume_is_advised_only_where_it_would_be_accepted(tl1, options):
    np.save("stack.npy", np.stack([picture(seed) for seed in range(5)]))
    summary = tl1("denoise stack.npy", options).err
    assert "1 stack went page by page" in summary
    has_3d_form = options == "--method tv"
    assert ("--volume" in summary) == has_3d_form
    tl1("denoise stack.npy --volume --dry-run", options, status=0 if has_3d_form else 2)
