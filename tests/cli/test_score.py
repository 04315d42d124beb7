from pathlib import Path

import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from tests.helpers.files import save
from tests.helpers.pictures import picture

CLEAN = picture(sigma=0)
WANG = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 255}


def test_a_pipe_gets_csv_with_the_scores_of_scikit_image(tl1):
    save("a.png")
    save("clean.png", CLEAN)
    done = tl1("score a.png --reference clean.png")
    assert done.out.startswith("file,reference,status,psnr,ssim,error\n")
    [row] = done.rows
    expected = (
        peak_signal_noise_ratio(CLEAN, picture()),
        structural_similarity(CLEAN, picture(), **WANG),
    )
    assert (float(row["psnr"]), float(row["ssim"])) == pytest.approx(expected, abs=1e-5)
    [flat] = tl1("score a.png --reference clean.png --ssim flat8").rows
    assert flat["ssim"] != row["ssim"]


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ("--min-psnr 20", 0),
        ("--min-psnr 30", 1),
        ("--min-ssim 0.2", 0),
        ("--min-ssim 0.99", 1),
        ("--min-psnr nan", 2),
        ("--min-ssim 90", 2),
    ],
)
def test_limits_set_the_exit_status(tl1, limit, status):
    save("a.png")
    save("clean.png", CLEAN)
    done = tl1("score a.png --reference clean.png", limit, status=status)
    assert (limit.split()[0] in done.err) == (status != 0)


@pytest.mark.parametrize("inputs", ["out", "out/a.png"])
def test_strict_scoring_fails_on_a_missing_output(tl1, inputs):
    for name in ("out/a.png", "clean/a.png", "clean/b.png"):
        save(name)
    tl1("score --reference clean", inputs)
    done = tl1("score --reference clean --strict", inputs, status=1)
    assert "clean/b.png: there is no image" in done.err
    assert sorted(row["status"] for row in done.rows) == ["failed", "ok"]


def test_the_noise_maps_beside_the_outputs_are_passed_over(tl1):
    for name in ("in/a.png", "in/b.noise.png"):  # the second only has the name of a map
        save(name)
    tl1("denoise in -o out --noise-map")
    done = tl1("score out --reference in --strict")
    assert [row["file"] for row in done.rows] == ["a.png", "b.noise.png"]
    assert "2 noise maps passed over" in done.err
    assert "no reference" in tl1("score out/a.noise.tif --reference in", status=1).err

    Path("out/a.png").unlink()
    assert "in/a.png: there is no image" in tl1("score out --reference in --strict", status=1).err
    Path("out/b.noise.png").unlink()
    assert "only noise maps" in tl1("score out --reference in", status=2).err
