from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile

from tests.helpers.files import load, save, tree
from tests.helpers.pictures import DISC, picture
from tests.helpers.science import save_scaled

GREY = np.full((100, 100), 128, np.uint8)


def test_noise_depends_on_the_seed_and_the_relative_path_alone(tl1):
    for name in ("a.png", "b.png", "sub/a.png"):
        save(f"in/{name}", GREY)
    tl1("add-noise in --sigma 25/255 --seed 3 -j 2")
    tl1("add-noise in/b.png -o alone.png --sigma 25/255 --seed 3")
    tl1("add-noise in/b.png -o other.png --sigma 25/255 --seed 4")
    noisy = tree("in.noisy")
    assert len(set(noisy.values())) == 3
    assert Path("alone.png").read_bytes() == noisy["b.png"] != Path("other.png").read_bytes()
    assert load("alone.png").std() == pytest.approx(25, rel=0.03)


def test_each_page_gets_its_own_noise(tl1):
    tifffile.imwrite("stack.tif", [GREY, GREY], photometric="minisblack")
    tl1("add-noise stack.tif --sigma 0.1")
    first, second = tifffile.imread("stack.noisy.tif")
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.05


def test_float_output_is_unclipped(tl1):
    save("black.png", 0 * GREY)
    tl1("add-noise black.png --sigma 0.1 --float")
    noisy = tifffile.imread("black.noisy.tif")
    assert noisy.dtype == np.float32
    assert (noisy.mean(), noisy.std()) == pytest.approx((0, 0.1), abs=0.004)


def test_a_lossy_format_is_written_only_when_asked_for(tl1):
    save("photo.jpg")
    tl1("add-noise photo.jpg --sigma 0.1")
    tl1("add-noise photo.jpg --sigma 0.1 -o asked.jpg")
    assert Path("photo.noisy.png").read_bytes().startswith(b"\x89PNG")
    assert Path("asked.jpg").read_bytes().startswith(b"\xff\xd8")


def test_alpha_and_hidden_pixels_are_untouched(tl1):
    pixels = picture(shape=(20, 20, 4))
    pixels[:5, :, 3] = 0
    save("a.png", pixels)
    tl1("add-noise a.png --sigma 0.1")
    changed = load("a.noisy.png") != pixels
    assert not changed[..., 3].any()
    assert not changed[:5].any()
    assert changed[5:, :, :3].mean() > 0.9


def test_skip_existing_keeps_what_is_there(tl1):
    save("in/a.png")
    save("in/b.png")
    kept = save("out/a.png", GREY).read_bytes()
    records = tl1("add-noise in -o out --sigma 0.1 --skip-existing --json").records
    assert [record["status"] for record in records] == ["skipped", "ok"]
    assert Path("out/a.png").read_bytes() == kept


@pytest.mark.parametrize(
    "options",
    ["--sigma 25", "--sigma nan", "--sigma 0.1 --float -o b.png", "", "--photons 0", "--rician"],
)
def test_impossible_requests_write_nothing(tl1, options):
    save("a.png")
    tl1("add-noise a.png", options, status=2)
    assert list(tree()) == ["a.png"]


def test_the_other_kinds_of_noise_have_their_statistics(tl1):
    def noisy(level, options):
        np.save("a.npy", np.full((100, 100), level))
        tl1("add-noise a.npy", options)
        return np.load("a.noisy.npy")

    assert noisy(0.5, "--photons 40").var() == pytest.approx(0.5 / 40, rel=0.05)
    assert noisy(0.0, "--sigma 0.1 --rician").mean() == pytest.approx(0.1253, rel=0.02)
    assert (noisy(0.5, "--impulses 0.1") != 0.5).mean() == pytest.approx(0.1, abs=0.01)


def test_added_photon_noise_counts_from_the_real_zero(tl1):
    save_scaled(100.0 * DISC, 1, 1000)
    tl1("add-noise a.nii -o b.nii --photons 65535")
    result = nibabel.load("b.nii").get_fdata().T
    assert not result[~DISC].any()
    assert result[DISC].var() == pytest.approx(100, rel=0.15)
