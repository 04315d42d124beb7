"""What is written and scored for a file, also with --dtype float32."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from skimage.metrics import peak_signal_noise_ratio

from tests.helpers.commands import MODEL
from tests.helpers.files import load, read_rows, save, save_many
from tests.helpers.pictures import picture

SHAPE = (64, 64)


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2"])
def test_floats_round_to_the_usual_result_and_score_like_it(tl1, dtype):
    limits = np.iinfo(dtype)
    span = int(limits.max) - int(limits.min)
    image, clean = (
        np.rint(limits.min + span * (picture(0, SHAPE, sigma) / 255)).astype(dtype)
        for sigma in (0.05, 0)
    )
    tifffile.imwrite("a.tif", image)
    tifffile.imwrite("clean.tif", clean)
    tl1("denoise a.tif -o whole.tif")
    [row] = tl1("denoise a.tif -o f.tif --dtype float32 --reference clean.tif --json").records
    floats = tifffile.imread("f.tif")
    assert floats.dtype == np.float32
    assert 0.4 < np.abs(floats - tifffile.imread("whole.tif")).max() <= 0.51
    psnr = peak_signal_noise_ratio(np.float64(clean), np.float64(floats), data_range=span)
    [scored] = tl1("score f.tif --reference clean.tif --json").records
    assert (row["psnr"], scored["psnr"]) == pytest.approx((psnr, psnr), abs=1e-3)
    assert (row["doubts"], row["warnings"], scored["warnings"]) == (None, [], [])


def test_floats_have_the_real_values_of_a_rescaled_volume(tl1):
    scan = nibabel.Nifti1Image(np.int16([picture(z, SHAPE) for z in range(4)]).T, np.eye(4))
    scan.header.set_slope_inter(2.5, -100)
    scan.to_filename("a.nii")
    tl1("denoise a.nii -o whole.nii")
    tl1("denoise a.nii -o f.nii --dtype float32")
    whole, floats = map(nibabel.load, ("whole.nii", "f.nii"))
    assert floats.get_data_dtype() == np.float32
    assert 1 < np.abs(floats.get_fdata() - whole.get_fdata()).max() <= 1.26


def test_floats_of_a_min_is_white_page_look_as_it_does(tl1):
    tifffile.imwrite("a.tif", picture(0, SHAPE) // 2, photometric="miniswhite")
    tl1("denoise a.tif -o b.tif --dtype float32")
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages[0].photometric == tifffile.PHOTOMETRIC.MINISBLACK
        assert file.asarray().mean() == pytest.approx(
            255 - tifffile.imread("a.tif").mean(), abs=0.5
        )


@pytest.mark.parametrize("output", ["out.png", "out.jpg"])
def test_scores_describe_the_file_as_written(tl1, output):
    clean = picture(sigma=0)
    save("clean.png", clean)
    save("noisy.png")
    tl1("denoise noisy.png --reference clean.png -o", output, MODEL)
    [row] = read_rows(f"{output}.metrics.csv")
    [scored] = tl1("score --reference clean.png", output).rows
    assert (row["psnr"], row["ssim"]) == (scored["psnr"], scored["ssim"])
    assert float(row["psnr"]) == pytest.approx(peak_signal_noise_ratio(clean, load(output)))
    assert float(row["psnr_input"]) == pytest.approx(peak_signal_noise_ratio(clean, picture()))


def test_a_missing_reference_does_not_cost_the_image(tl1):
    save_many("in", 2)
    save("clean/000.png")
    done = tl1("denoise in -o out --reference clean -q", MODEL)
    scored, unscored = read_rows("out/metrics.csv")
    assert scored["psnr"]
    assert "no reference" in unscored["error"]
    assert "in/001.png: not scored" in done.err
    assert Path("out/001.png").exists()
