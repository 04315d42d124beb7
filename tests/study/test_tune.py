from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.helpers.files import read_rows, read_toml, save
from tests.helpers.pictures import box_and_bar, sketch
from tl1cli.cli.tune import TUNABLE
from tl1cli.settings import MODEL_PARAMETERS

GREY = sketch()
RGB = np.dstack([GREY, GREY[::-1], GREY[:, ::-1]])
KINDS = {
    "grey": GREY,
    "16-bit": GREY.astype(np.uint16) * 257,
    "rgb": RGB,
    "rgba": np.dstack([RGB, 255 * (np.indices(GREY.shape)[1] > 9).astype(np.uint8)]),
}


def assert_reproduced(tl1, noisy):
    tl1(f"denoise {noisy} --params p.toml --reference clean -o out")
    rows, record = read_rows("out/metrics.csv"), read_toml("p.toml")["tuning"]
    for metric in ("psnr", "ssim"):
        mean = np.mean([float(row[metric]) for row in rows])
        assert mean == pytest.approx(record[metric], abs=1e-4)
        assert mean > np.mean([float(row[f"{metric}_input"]) for row in rows])


@pytest.mark.parametrize("method", TUNABLE)
def test_denoise_reproduces_the_tuned_scores(tl1, method):
    save("clean/a.png", GREY)
    tl1(f"tune clean --sigma 25/255 --seed 3 --method {method} --trials 3 -o p.toml")
    assert set(read_toml("p.toml")) == {"version", "method", "tuning", *MODEL_PARAMETERS[method]}
    tl1("add-noise clean --sigma 25/255 --seed 3 --float -o noisy")
    assert_reproduced(tl1, "noisy")


@pytest.mark.parametrize("kind", KINDS)
def test_pairs_are_scored_as_denoise_writes_them(tl1, kind):
    save("clean/a.png", KINDS[kind])
    save("clean/sub/b.png", KINDS[kind][::-1])
    tl1("add-noise clean --sigma 0.05 -o noisy")
    tl1("tune clean --noisy noisy --trials 4 -o p.toml")
    assert_reproduced(tl1, "noisy")


def test_the_data_range_goes_into_the_file(tl1):
    save("clean/a.png", GREY.astype(np.uint16) * 16)
    tl1("add-noise clean --sigma 0.05 --data-range 4095 -o noisy")
    tl1("tune clean --noisy noisy --data-range 4095 --trials 3 -o p.toml")
    assert_reproduced(tl1, "noisy")


def test_a_partner_may_carry_the_tag_of_add_noise(tl1):
    save("a.png", GREY)
    tl1("add-noise a.png --sigma 0.05")
    tl1("tune a.png --noisy . --trials 2 -o folder.toml")
    tl1("tune a.png --noisy a.noisy.png --trials 2 -o file.toml")
    assert read_toml("folder.toml") == read_toml("file.toml")


def test_the_seed_alone_decides_the_result(tl1):
    save("clean/a.png", GREY)
    tifffile.imwrite("clean/b.tif", np.stack([GREY, GREY[::-1]]), photometric="minisblack")
    for name, options in (("one", "-j 1"), ("two", "-j 2"), ("other", "--seed 1")):
        run = tl1(f"tune clean --sigma 0.1 --trials 8 -q {options} -o {name}.toml")
        assert (run.out, run.err) == ("", "")
    assert read_toml("one.toml") == read_toml("two.toml")
    assert read_toml("one.toml")["mu"] != read_toml("other.toml")["mu"]


def test_unusable_images_are_named_and_left_out(tl1):
    for name in ("good", "lonely", "resized", "same"):
        save(f"clean/{name}.png", GREY)
    tl1("add-noise clean/good.png --sigma 0.05 -o noisy")
    save("noisy/resized.png", GREY[1:])
    save("noisy/same.png", GREY)
    lines = tl1("tune clean --noisy noisy --trials 2 -o p.toml -q", status=1).err.splitlines()
    assert "lonely.png: noisy must hold" in lines[0]
    assert "resized.png" in lines[1]
    assert "32x23" in lines[1]
    assert "same.png: the noisy image is the same" in lines[2]
    assert read_toml("p.toml")["tuning"]["images"] == 1


def test_an_image_too_small_for_ssim_needs_psnr(tl1):
    save("a.png", box_and_bar()[8:14, 20:28])
    assert "--metric psnr" in tl1("tune a.png --sigma 0.1 -o p.toml", status=1).err
    assert not Path("p.toml").exists()
    tl1("tune a.png --sigma 0.1 --metric psnr --trials 3 -o p.toml")
    assert "ssim" not in read_toml("p.toml")["tuning"]
