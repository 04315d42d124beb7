from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

from tests.helpers.files import load, save
from tests.helpers.measures import rms
from tests.helpers.pictures import picture

CLEAN = picture(sigma=0)

SHAPE = (64, 64)


def test_luma_ignores_a_change_of_colour_alone(tl1):
    grey = np.full((16, 16, 3), 100, np.uint8)
    save("grey.png", grey)
    save("tinted.png", (grey + np.array([20, -10, 0])).astype(np.uint8))
    tl1("score tinted.png --reference grey.png --min-psnr 40", status=1)
    tl1("score tinted.png --reference grey.png --min-psnr 40 --luma")


def test_images_are_compared_as_displayed(tl1):
    save("reference.png")
    exif = Image.Exif()
    exif[0x0112] = 6
    save("in/turned.png", np.rot90(picture()), exif=exif)
    save("in/deep.png", picture().astype(np.uint16) * 257)
    save("in/rgb.png", np.dstack([picture()] * 3))
    tifffile.imwrite("in/inverted.tif", ~picture(), photometric="miniswhite")
    assert len(tl1("score in --reference reference.png --min-psnr 120").rows) == 4


def test_pixels_hidden_in_both_do_not_count(tl1):
    alpha = np.where(np.arange(32) < 8, 0, 255).astype(np.uint8) + 0 * CLEAN
    save("a.png", np.dstack([picture(), alpha]))
    save("b.png", np.dstack([CLEAN, alpha]))
    [record] = tl1("score a.png --reference b.png --json").records
    assert record["psnr"] == pytest.approx(peak_signal_noise_ratio(CLEAN[:, 8:], picture()[:, 8:]))


def test_a_stack_is_scored_by_its_pooled_error(tl1):
    stack, clean = np.stack([picture(), CLEAN]), np.stack([CLEAN, CLEAN])
    tifffile.imwrite("a.tif", stack, photometric="minisblack")
    tifffile.imwrite("b.tif", clean, photometric="minisblack")
    [record] = tl1("score a.tif --reference b.tif --json").records
    assert record["psnr"] == pytest.approx(peak_signal_noise_ratio(clean, stack))


def test_different_sizes_and_a_damaged_reference_are_named(tl1):
    save("a.png")
    save("small.png", picture(shape=(20, 20)))
    Path("cut.png").write_bytes(Path("a.png").read_bytes()[:200])
    message = tl1("score a.png --reference small.png", status=1).err
    assert "32x24 grey, but small.png is 20x20" in message
    assert "its reference cut.png" in tl1("score a.png --reference cut.png", status=1).err


def test_an_image_smaller_than_the_window_has_only_a_psnr(tl1):
    save("a.png", picture(shape=(4, 4)))
    done = tl1("score a.png --reference a.png")
    assert (done.rows[0]["psnr"], done.rows[0]["ssim"]) == ("inf", "")
    assert "no SSIM" in done.err
    tl1("score a.png --reference a.png --min-ssim 0.5", status=1)


@pytest.mark.parametrize("dtype", ["f4", "i4"])
def test_a_scale_that_does_not_fit_the_values_gets_a_warning(tl1, dtype):
    np.save("a.npy", picture().astype(dtype))
    np.save("b.npy", CLEAN.astype(dtype))
    assert "--data-range" in tl1("score a.npy --reference b.npy").err
    assert "--data-range" in tl1("denoise a.npy --reference b.npy --strength 0").err
    done = tl1("score a.npy --reference b.npy --data-range 255")
    assert "warning" not in done.err
    assert float(done.rows[0]["psnr"]) == pytest.approx(peak_signal_noise_ratio(CLEAN, picture()))


def test_unclipped_noise_is_no_reason_for_that_warning(tl1):
    save("clean.png", CLEAN)
    tl1("add-noise clean.png --sigma 0.5 --float")
    assert "warning" not in tl1("score clean.noisy.tif --reference clean.png").err


def test_floats_are_scored_against_a_reference_of_another_depth(tl1):
    save("a.png", picture(0, SHAPE))
    save("clean.png", picture(0, SHAPE, 0).astype(np.uint16) * 257)
    [floats] = tl1("denoise a.png --reference clean.png --json --dtype float32").records
    error = load("a.denoised.tif") - picture(0, SHAPE, 0)
    assert floats["output"] == "a.denoised.tif"
    assert floats["psnr"] == pytest.approx(20 * np.log10(255 / rms(error)), abs=0.01)
    assert "png cannot hold" in tl1("denoise a.png -o b.png --dtype float32", status=2).err


def test_floats_with_gaps_are_scored_against_integers_with_the_same_gaps(tl1):
    pixels = picture(0, SHAPE).clip(1)
    pixels[:20] = 0
    tifffile.imwrite("a.tif", pixels, extratags=[(42113, "s", 0, "0")])  # GDAL's no-data value
    [record] = tl1("denoise a.tif -o b.tif --dtype float32 --reference a.tif --json").records
    error = (tifffile.imread("b.tif") - pixels)[20:]
    assert record["psnr"] == pytest.approx(20 * np.log10(255 / rms(error)), abs=0.01)
