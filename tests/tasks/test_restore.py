"""`tl1 deblur`, `tl1 inpaint` and `tl1 upscale`."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from scipy import ndimage

import tl1cli
from tests.helpers.files import load, read_rows, save, tree
from tests.helpers.pictures import noisy, photo, to_bytes

SHARP = to_bytes(photo(48)[:40])
BLURRED = to_bytes(noisy(ndimage.gaussian_filter(SHARP / 255, 1.2), 0.005))
TRAIL = np.array([[0, 0, 0, 0, 4], [0, 0, 2, 1, 0], [3, 1, 0, 0, 0]], np.uint8)
HOLES = np.pad(np.ones((3, 20), bool), [(10, 27), (8, 20)])


def turned_by_exif():
    exif = Image.Exif()
    exif[0x0112] = 6
    return exif


def test_deblur_scores_and_records(tl1):
    save("in/a.png", BLURRED), save("clean/a.png", SHARP)
    tl1("deblur in -o out --psf gaussian:1.2 --reference clean --csv m.csv")
    (row,) = read_rows("m.csv")
    assert float(row["psnr"]) > float(row["psnr_input"]) + 2
    np.testing.assert_array_equal(load("out/a.png"), tl1cli.deblur(BLURRED, "gaussian:1.2"))


def test_a_psf_is_read_from_any_format_and_a_new_one_is_noticed(tl1):
    save("a.png", BLURRED), save("psf.png", np.dstack([TRAIL] * 3))
    np.save("psf.npy", TRAIL)
    for psf in ("psf.png", "psf.npy"):
        tl1("deblur a.png --psf", psf)
        np.testing.assert_array_equal(load("a.deblurred.png"), tl1cli.deblur(BLURRED, TRAIL))
    assert tl1("deblur a.png --psf psf.npy --update --json").records[0]["status"] == "skipped"
    np.save("psf.npy", TRAIL[::-1])
    assert tl1("deblur a.png --psf psf.npy --update --json").records[0]["status"] == "ok"


@pytest.mark.parametrize(
    ("psf", "status", "message"),
    [
        ("zero.npy", 2, "zero.npy: the PSF is all zero"),
        ("nan.npy", 2, "nan.npy: the PSF has NaN"),
        ("text.png", 2, "text.png: "),
        ("absent.tif", 2, "neither a file nor"),
        ("motion:9", 2, "a named PSF is"),
        ("disk:30", 1, "larger than the image"),
        ("deep.npy", 1, "--volume"),
    ],
)
def test_a_bad_psf_is_explained(tl1, psf, status, message):
    save("a.png", BLURRED), Path("text.png").write_text("not a picture")
    for name, values in (
        ("zero", np.zeros((5, 5))),
        ("nan", np.full((5, 5), np.nan)),
        ("deep", np.ones((5, 5, 5))),
    ):
        np.save(name, values)
    assert message in " ".join(tl1("deblur a.png --psf", psf, status=status).err.split())
    assert not Path("a.deblurred.png").exists()


def test_the_psf_is_never_overwritten(tl1):
    save("a.png", BLURRED), save("psf.png", TRAIL)
    before = tree()
    tl1("deblur a.png --psf psf.png -o psf.png", status=2)
    assert tree() == before


def test_each_channel_of_a_stack_is_a_volume(tl1):
    rng = np.random.default_rng(0)
    light = ndimage.gaussian_filter(3000.0 * (rng.random((8, 2, 20, 20)) < 0.02), (1, 0, 1, 1))
    stack = rng.poisson(light).astype(np.uint16)
    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], 3), 1).astype(np.float32)
    metadata = {"axes": "ZCYX", "spacing": 2}
    tifffile.imwrite("stack.tif", stack, imagej=True, metadata=metadata, resolution=(1, 1))
    tifffile.imwrite("psf.tif", psf)
    assert "2-D" not in tl1("deblur stack.tif --psf psf.tif --volume").err
    expected = tl1cli.deblur(stack, psf, volume=True, spacing=(2, 1, 1), channel_axis=1)
    np.testing.assert_array_equal(tifffile.imread("stack.deblurred.tif"), expected)

    for z, page in enumerate(stack[:, 0]):
        save(f"slices/{z}.png", page)
    tl1("deblur slices -o out --psf psf.tif --volume --spacing 2,1,1")
    np.testing.assert_array_equal(load("out/3.png"), expected[3, 0])


def test_masks_pair_by_name_and_a_bad_one_costs_only_its_image(tl1):
    masks = {"a": HOLES, "b": HOLES.astype(np.uint8), "small": HOLES[1:], "full": HOLES | True}
    for name in (*masks, "lonely"):
        save(f"in/{name}.png", SHARP * ~HOLES)
    for name, mask in masks.items():
        save(f"masks/{name}.tif", mask)
    tl1("inpaint in --missing masks -o out --csv m.csv", status=1)
    errors = {Path(row["file"]).stem: row["error"] for row in read_rows("m.csv")}
    assert "48 x 39" in errors["small"]
    assert "no pixel is known" in errors["full"]
    assert "no mask named" in errors["lonely"]
    for name in "ab":
        np.testing.assert_array_equal(load(f"out/{name}.png"), tl1cli.inpaint(SHARP, HOLES))


def test_no_data_is_filled_band_by_band(tl1):
    bands = np.dstack([SHARP, SHARP]).astype(np.int16) * 10
    stored = bands.copy()
    stored[HOLES, 0] = -9999
    nodata = [(42113, "s", 0, "-9999", True)]
    tifffile.imwrite(
        "dem.tif", stored, photometric="minisblack", planarconfig="contig", extratags=nodata
    )
    tl1("inpaint dem.tif")
    found = tifffile.imread("dem.inpainted.tif")
    np.testing.assert_array_equal(found[stored != -9999], bands[stored != -9999])
    assert np.abs(found - bands)[HOLES, 0].mean() < 100


def test_nothing_missing_is_said(tl1):
    save("a.png", SHARP)
    assert "no pixel is missing" in tl1("inpaint a.png").err.lower()
    np.testing.assert_array_equal(load("a.inpainted.png"), SHARP)


def test_a_stack_takes_a_mask_for_each_page(tl1):
    np.save("a.npy", np.stack([SHARP * ~HOLES, SHARP]))
    np.save("mask.npy", np.stack([HOLES, HOLES & False]))
    assert "warning" not in tl1("inpaint a.npy --missing mask.npy").err
    np.testing.assert_array_equal(np.load("a.inpainted.npy"), [tl1cli.inpaint(SHARP, HOLES), SHARP])


def test_a_bilevel_scan_stays_bilevel(tl1):
    save("a.tif", SHARP > 100, compression="group4"), save("mask.png", HOLES)
    tl1("inpaint a.tif --missing mask.png")
    assert load("a.inpainted.tif").dtype == bool


def test_masks_and_psfs_apply_to_the_picture_as_displayed(tl1):
    def displayed(path):
        with Image.open(path) as image:
            return np.asarray(ImageOps.exif_transpose(image)).astype(int)

    blurred = ndimage.convolve(SHARP, TRAIL / TRAIL.sum())
    (
        save("a.png", np.rot90(blurred), exif=turned_by_exif()),
        save("mask.png", HOLES),
        save("psf.png", TRAIL),
    )
    np.testing.assert_array_equal(displayed("a.png"), blurred)
    tl1("inpaint a.png --missing mask.png")
    changed = displayed("a.inpainted.png") != blurred
    assert changed[HOLES].any()
    assert not changed[~HOLES].any()
    tl1("deblur a.png --psf psf.png")
    assert (
        np.abs(displayed("a.deblurred.png") - SHARP).mean()
        < np.abs(blurred - SHARP.astype(int)).mean() / 2
    )


def test_upscale_keeps_the_printed_size_and_scores_against_the_large_picture(tl1):
    save("a.png", np.asarray(Image.fromarray(SHARP).resize((24, 20))), dpi=(150, 150))
    save("large.png", SHARP)
    (record,) = tl1("upscale a.png --scale 2 --reference large.png --json").records
    assert record["psnr"] > 30
    with Image.open("a.upscaled.png") as image:
        assert (image.size, round(image.info["dpi"][0])) == ((48, 40), 300)


def test_upscale_refuses_other_scales_and_too_many_pixels(tl1):
    save("a.png", SHARP)
    assert "2, 3 or 4" in tl1("upscale a.png --scale 5", status=2).err
    assert "--max-pixels" in tl1("upscale a.png --scale 4 --max-pixels 5000", status=1).err


@pytest.mark.parametrize(
    "command", ["upscale --scale 2", "inpaint", "deblur --psf gaussian:1 --method auto"]
)
@pytest.mark.parametrize(("option", "advised"), [("--mu 30", "tl1 or tv"), ("--a 1", "tl1")])
def test_a_refused_parameter_suggests_only_methods_that_take_it_here(tl1, command, option, advised):
    save("a.png", SHARP[:12, :12])
    said = " ".join(tl1(f"{command} a.png {option}", status=2).err.split())
    assert said.endswith(f"leave it out, or use --method {advised}")
    for method in advised.split(" or "):
        tl1(f"{command} a.png {option} --method {method}")


def test_the_functions_suggest_the_same_methods():
    with pytest.raises(ValueError, match=r"use --method tl1 or tv$"):
        tl1cli.upscale(SHARP, 2, mu=30)
