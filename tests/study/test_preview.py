"""`tl1 preview`, against real runs."""

import shlex
import sys

import numpy as np
import pytest
import tifffile
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image, ImageOps
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

from tests.helpers.files import load, read_rows, save
from tests.helpers.pictures import colour_photo, noisy, photo, to_bytes
from tl1cli.engine import tiler
from tl1cli.tasks import preview

CLEAN = to_bytes(photo(160))
NOISY = to_bytes(noisy(photo(160), 0.08))
CROP = "--crop 30,50,64,48"
AREA = np.s_[50:98, 30:94]


def places_of(crop, sheet="s.png"):
    """The top left corners at which the sheet shows these very pixels."""
    pixels = load(sheet)
    crop = np.broadcast_to(np.atleast_3d(crop), (*crop.shape[:2], 3))
    starts = (sliding_window_view(pixels[..., 0], 8, axis=1) == crop[0, :8, 0]).all(axis=-1)
    height, width, _ = crop.shape
    candidates = np.argwhere(starts).tolist()
    return [
        (y, x) for y, x in candidates if np.array_equal(pixels[y : y + height, x : x + width], crop)
    ]


@pytest.mark.parametrize(
    "sweeps",
    [
        "--vary a=0.2,auto --vary mu=10,30",
        "--vary method=tl1,tl1-patch --vary strength=0.5,2",
        "--vary method=tv,mcp --vary gamma=0.2,0.4 --mu 15",
        "--a 1 --mu 20 --vary eta=5,50 --vary beta=20,90 --max-outer 9",
        "--vary keep-flux=on,off --vary sigma=0.05,30/255",
    ],
)
def test_each_cell_is_that_crop_of_a_real_run_and_has_its_scores(tl1, monkeypatch, sweeps):
    monkeypatch.setattr(tiler, "TILE_SIDE", 80)  # the crop lies across tiles
    save("a.png", NOISY)
    save("clean.png", CLEAN)
    tl1("preview a.png -o s.png --csv s.csv --reference clean.png -j 1", CROP, sweeps)
    corners = []
    for row in read_rows("s.csv"):
        tl1(shlex.split(row["command"])[1:], "a.png -o real.png")
        real = load("real.png")[AREA]
        assert float(row["psnr"]) == pytest.approx(peak_signal_noise_ratio(CLEAN[AREA], real))
        assert list(row) == list(read_rows("real.png.metrics.csv")[0])
        corners.append(next(each for each in places_of(real) if each not in corners))
    assert corners == sorted(corners)
    assert [y for y, _ in corners[::2]] == [y for y, _ in places_of(NOISY[AREA])]


def test_in_a_large_page_the_crop_alone_is_solved(tl1, monkeypatch):
    monkeypatch.setattr(tiler, "TILE_SIDE", 200)
    monkeypatch.setattr(preview, "_LARGE_PAGE", 0)
    save("a.png", to_bytes(noisy(data.camera() / 255, 0.08)))
    tl1("preview a.png -o s.png --vary strength=1 --crop 150,150,100,100")
    tl1("denoise a.png -o real.png")
    [(top, left)] = places_of(load("a.png")[150:250, 150:250])
    cell = load("s.png")[top : top + 100, :, 0].astype(int)
    real = load("real.png")[150:250, 150:250]
    errors = [np.abs(cell[:, x : x + 100] - real).max() for x in range(left, cell.shape[1] - 99)]
    assert min(errors) <= 1


@pytest.mark.parametrize("flags", ["", "--volume", "--params p.toml"])
def test_a_stack_shows_its_middle_page(tl1, flags):
    stack = to_bytes(noisy(np.stack([photo(160)] * 5), 0.08))
    tifffile.imwrite("a.tif", stack, photometric="minisblack")
    tl1("fit a.tif -o p.toml")
    tl1("preview a.tif -o s.png --vary strength=2", CROP, flags)
    tl1("denoise a.tif -o real.tif --strength 2", flags)
    assert places_of(tifffile.imread("real.tif")[2][AREA])


def test_a_turned_photograph_is_cropped_as_it_is_displayed(tl1):
    exif = Image.Exif()
    exif[0x0112] = 6
    save("a.png", to_bytes(noisy(colour_photo(160)[:120], 0.05)), exif=exif)
    tl1("preview a.png -o s.png --vary strength=1", CROP)
    tl1("denoise a.png -o real.png")
    with Image.open("real.png") as real:
        assert places_of(np.asarray(ImageOps.exif_transpose(real))[AREA])


def test_the_default_crop_is_the_busiest_and_needs_no_extra(tl1, monkeypatch):
    for name in ("matplotlib", "jinja2", "optuna"):
        monkeypatch.setitem(sys.modules, name, None)
    page = np.full((500, 1100), 0.5)
    page[100:260, 800:960] = photo(160)
    save("a.png", to_bytes(noisy(page, 0.02)))
    summary = tl1("preview a.png -o s.png").err
    x, y, width, height = map(int, summary.split("--crop ")[1].split()[0].split(","))
    assert (width, height) == (384, 384)
    assert 960 - 384 <= x <= 800
    assert y <= 100
    assert "3 cells" in summary
