"""--deblock, by what it gains over plain decoding."""

from pathlib import Path

import jpeglib
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from skimage import data

import tl1cli
from tests.helpers.files import load, read_rows, save
from tests.helpers.formats import camera_exif
from tests.helpers.pages import drawing
from tl1cli.engine import tiler


@pytest.fixture
def gain(tl1):
    """In dB over the plain decoding of a.jpg, which is written first unless it exists."""

    def run(clean, flags="", **options):
        if not Path("a.jpg").exists():
            save("a.jpg", clean, **{"quality": 60} | options)
        assert not tl1("denoise a.jpg -o a.png --deblock -q", flags).err
        return tl1cli.psnr(load("a.png"), clean) - tl1cli.psnr(load("a.jpg"), clean)

    return run


def row():
    return read_rows("a.png.metrics.csv")[0]


@pytest.mark.parametrize(
    "options",
    [{"subsampling": n} for n in (0, 1, 2)] + [{"progressive": True}, {"keep_rgb": True}],
    ids=str,
)
@pytest.mark.parametrize("size", [(112, 80), (101, 67)], ids=str)
def test_a_drawing_in_colour(gain, size, options):
    assert gain(drawing(size), **options) > 7


@pytest.mark.parametrize("factors", [(2, 1), (1, 4), (2, 4), (1, 3)], ids=str)
def test_rarer_subsamplings(gain, factors):
    clean = drawing((101, 67))
    coded = jpeglib.from_spatial(np.array(clean))
    coded.samp_factor = np.array([factors, (1, 1), (1, 1)])
    coded.write_spatial("a.jpg", qt=60)
    assert gain(clean) > 7


@pytest.mark.parametrize("size", [(1, 1), (3, 20), (17, 8)], ids=str)
def test_tiny_files(tl1, size):
    clean = drawing()[8 : 8 + size[0], 8 : 8 + size[1]]
    tl1("denoise -q --deblock", [str(save("a.jpg", clean, quality=90))])
    assert tl1cli.psnr(load("a.denoised.png"), clean) > 25


def test_adobes_mark_decides_the_colours_whatever_the_components_are_called(gain):
    coded = save("a.jpg", drawing(), quality=60, keep_rgb=True).read_bytes()
    coded = coded.replace(b"R\x11\0G\x11\0B\x11\0", b"\1\x11\0\2\x11\0\3\x11\0")
    assert b"R\0G\0B\0" in coded
    Path("a.jpg").write_bytes(coded.replace(b"R\0G\0B\0", b"\1\0\2\0\3\0"))
    assert gain(drawing()) > 7


def test_libjpeg_keeps_its_remarks_to_itself(gain):
    coded = save("a.jpg", drawing(), quality=60).read_bytes()
    Path("a.jpg").write_bytes(coded[:-2] + 20 * b"x" + coded[-2:])
    assert gain(drawing()) > 7


def test_the_result_would_give_the_same_file(gain):
    assert gain(drawing(mode="L")) > 10
    save("again.jpg", load("a.png"), quality=60)
    assert np.mean(jpeglib.read_dct("again.jpg").Y == jpeglib.read_dct("a.jpg").Y) > 0.995
    assert (row()["method"], row()["noise"], row()["unchanged"]) == ("tl1", "jpeg", "")


def test_tl1_leads_tv_on_a_drawing_and_auto_takes_it(gain):
    clean = drawing(mode="L")
    own = gain(clean)
    assert gain(clean, "--method auto") == own
    assert 4 < gain(clean, "--method tv") < own - 3
    assert row()["method"] == "tv"


def test_a_photograph_gains_more_by_patches(gain):
    clean = data.astronaut()[30:190, 140:300]
    own = gain(clean)
    assert own > 0.4
    assert gain(clean, "--method auto") == gain(clean, "--method tl1-patch") > own
    assert row()["method"] == "tl1-patch"


def test_strength_orders_the_results(gain):
    clean = data.camera()[60:190, 180:310]
    moved = []
    for strength in (0, 0.2, 1, 2, 4):
        gain(clean, f"--strength {strength}")
        moved.append(np.abs(load("a.png") - load("a.jpg").astype(int)).mean())
    assert moved[0] == 0
    assert np.all(np.diff(moved) > 0)


def test_real_noise_goes_too(gain):
    clean = drawing((160, 128), "L")
    save("a.jpg", tl1cli.add_noise(clean, 0.04, seed=0), quality=85)
    assert gain(clean) > 9
    assert float(row()["sigma"]) == pytest.approx(0.04, rel=0.25)


def test_the_backends_agree(gain):
    clean = data.astronaut()[30:126, 180:276]
    assert gain(clean, "--backend numpy") == pytest.approx(gain(clean), abs=0.1)


def test_tiles_leave_no_seams(gain, monkeypatch):
    clean = data.astronaut()[:203, 100:301]
    gain(clean)
    whole = load("a.png").astype(int)
    monkeypatch.setattr(tiler, "TILE_SIDE", 128)
    gain(clean, "-j 1")
    assert np.abs(load("a.png") - whole).max() <= 1


def test_the_picture_is_still_shown_upright(gain):
    assert gain(drawing((101, 67)), exif=camera_exif(orientation=6)) > 7
    assert ImageOps.exif_transpose(Image.open("a.png")).size == (67, 101)


def test_floats_are_not_rounded(tl1, gain):
    gain(data.camera()[60:124, 180:244])
    tl1("denoise a.jpg -o a.tif --deblock --dtype float32")
    floats = tifffile.imread("a.tif")
    assert np.array_equal(np.rint(floats), load("a.png"))
    assert np.mean(floats % 1 != 0) > 0.9


def test_masked_pixels_and_other_channels_stay(gain):
    mask = np.zeros((80, 112), np.uint8)
    mask[:, 40:] = 255
    save("mask.png", mask)
    gain(drawing(), "--mask mask.png --channels 0,1")
    is_changed = load("a.png") != load("a.jpg")
    assert is_changed[:, 40:, :2].any()
    assert not is_changed[:, :40].any()
    assert not is_changed[..., 2].any()


def test_a_fit_and_a_preview_deblock_too(tl1, gain):
    clean = drawing(mode="L")
    own = gain(clean)
    assert gain(clean, "--together") == own
    tl1("preview a.jpg -o sheet.png --vary deblock=false,true --csv cells.csv")
    assert [row["noise"] for row in read_rows("cells.csv")] == ["", "jpeg"]
