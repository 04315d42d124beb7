"""--channels, --dtype float32 and --strict."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from skimage.metrics import peak_signal_noise_ratio

import tl1cli
from tests.helpers.files import load, named_stack, read_rows, save
from tests.helpers.measures import rms
from tests.helpers.pictures import colour_photo, noisy, picture, to_bytes

SHAPE = (64, 64)


@pytest.mark.parametrize("flags", ["", "--volume", "--together", "--destripe vertical"])
@pytest.mark.parametrize("wanted", ["1", "gfp"])
def test_only_the_named_channel_of_a_stack_changes(tl1, wanted, flags):
    named_stack("a.ome.tif", ["DAPI", "GFP"])
    tl1("denoise a.ome.tif -o all.tif", flags)
    tl1("denoise a.ome.tif -o some.tif --channels", wanted, flags)
    given, every, some = map(tifffile.imread, ("a.ome.tif", "all.tif", "some.tif"))
    np.testing.assert_array_equal(some[:, 0], given[:, 0])
    np.testing.assert_array_equal(some[:, 1], every[:, 1])
    assert (some[:, 1] != given[:, 1]).any()


@pytest.mark.parametrize("options", [{}, {"destripe": "vertical"}])
def test_one_colour_of_a_picture_goes_by_itself(options):
    stripes = 0.05 * np.random.default_rng(1).standard_normal((96, 1))
    image = to_bytes(noisy(colour_photo(96), 0.05) + stripes)
    result = tl1cli.denoise(image, channel_axis=-1, channels=["green"], **options)
    np.testing.assert_array_equal(result[..., ::2], image[..., ::2])
    assert np.mean(result[..., 1] != image[..., 1]) > 0.8


def test_a_channel_that_is_not_there_fails_the_file_and_lists_the_others(tl1):
    named_stack("a.ome.tif", ["DAPI", "GFP"])
    error = tl1("denoise a.ome.tif --channels 0,Cy5", status=1).err
    assert "no channel 'Cy5', only 2 channels: 0 (DAPI), 1 (GFP)" in error
    assert "--channels must list" in tl1("denoise a.ome.tif --channels 0,,1", status=2).err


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


def test_floats_are_scored_against_a_reference_of_another_depth(tl1):
    save("a.png", picture(0, SHAPE))
    save("clean.png", picture(0, SHAPE, 0).astype(np.uint16) * 257)
    [floats] = tl1("denoise a.png --reference clean.png --json --dtype float32").records
    error = load("a.denoised.tif") - picture(0, SHAPE, 0)
    assert floats["output"] == "a.denoised.tif"
    assert floats["psnr"] == pytest.approx(20 * np.log10(255 / rms(error)), abs=0.01)
    assert "png cannot hold" in tl1("denoise a.png -o b.png --dtype float32", status=2).err


def test_floats_have_the_real_values_of_a_rescaled_volume(tl1):
    scan = nibabel.Nifti1Image(np.int16([picture(z, SHAPE) for z in range(4)]).T, np.eye(4))
    scan.header.set_slope_inter(2.5, -100)
    scan.to_filename("a.nii")
    tl1("denoise a.nii -o whole.nii")
    tl1("denoise a.nii -o f.nii --dtype float32")
    whole, floats = map(nibabel.load, ("whole.nii", "f.nii"))
    assert floats.get_data_dtype() == np.float32
    assert 1 < np.abs(floats.get_fdata() - whole.get_fdata()).max() <= 1.26


def test_python_takes_numpy_s_name_for_the_type_and_keeps_hidden_pixels():
    image = picture(0, SHAPE)
    mask = np.indices(SHAPE)[0] > 9
    result = tl1cli.denoise(image, dtype=np.float32, mask=mask)
    assert result.dtype == np.float32
    np.testing.assert_array_equal(result[~mask], image[~mask])
    assert tl1cli.denoise(image, dtype="float32", strength=0).dtype == np.float32
    with pytest.raises(ValueError, match="must be one of float32"):
        tl1cli.denoise(image, dtype=np.uint8)


def test_strict_fails_on_a_doubt_even_when_the_file_is_skipped(tl1):
    save("in/a.png", picture(0, SHAPE))
    tl1("denoise in -o out --strict")
    tl1("denoise in -o out --strict --strength 0")
    tl1("denoise in -o out --strength 0.05")
    error = tl1("denoise in -o out --strength 0.05 --strict --update -q", status=1).err
    assert "a.png: --strict: much noise left" in error
    assert load("out/a.png").shape == SHAPE


@pytest.mark.parametrize("inputs", ["out", "out/a.png"])
def test_strict_scoring_fails_on_a_missing_output(tl1, inputs):
    for name in ("out/a.png", "clean/a.png", "clean/b.png"):
        save(name)
    tl1("score --reference clean", inputs)
    done = tl1("score --reference clean --strict", inputs, status=1)
    assert "clean/b.png: there is no image" in done.err
    assert sorted(row["status"] for row in done.rows) == ["failed", "ok"]


def test_update_makes_a_lost_noise_map_again(tl1):
    for name in "ab":
        save(f"in/{name}.png", picture(0, SHAPE))
    tl1("denoise in -o out --noise-map")
    Path("out/a.noise.tif").unlink()
    assert "lacks its noise map" in tl1("denoise in -o out --noise-map --skip-existing").err
    tl1("denoise in -o out --noise-map --update")
    assert [row["status"] for row in read_rows("out/metrics.csv")] == ["ok", "skipped"]
    assert Path("out/a.noise.tif").exists()


def test_floats_of_a_min_is_white_page_look_as_it_does(tl1):
    tifffile.imwrite("a.tif", picture(0, SHAPE) // 2, photometric="miniswhite")
    tl1("denoise a.tif -o b.tif --dtype float32")
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages[0].photometric == tifffile.PHOTOMETRIC.MINISBLACK
        assert file.asarray().mean() == pytest.approx(
            255 - tifffile.imread("a.tif").mean(), abs=0.5
        )


def test_floats_with_gaps_are_scored_against_integers_with_the_same_gaps(tl1):
    pixels = picture(0, SHAPE).clip(1)
    pixels[:20] = 0
    tifffile.imwrite("a.tif", pixels, extratags=[(42113, "s", 0, "0")])  # GDAL's no-data value
    [record] = tl1("denoise a.tif -o b.tif --dtype float32 --reference a.tif --json").records
    error = (tifffile.imread("b.tif") - pixels)[20:]
    assert record["psnr"] == pytest.approx(20 * np.log10(255 / rms(error)), abs=0.01)


def test_a_name_stands_for_every_colour_of_its_channel(tl1):
    stack = np.stack([to_bytes(noisy(colour_photo(48), 0.05, seed)) for seed in (0, 1)])
    metadata = {"axes": "CYXS", "Channel": {"Name": ["Bright", "Dark"]}}
    tifffile.imwrite("a.ome.tif", stack, photometric="rgb", metadata=metadata)
    tl1("denoise a.ome.tif -o b.ome.tif --channels dark")
    is_changed = (tifffile.imread("b.ome.tif") != stack).any(axis=(1, 2))
    assert is_changed.tolist() == [[False] * 3, [True] * 3]
