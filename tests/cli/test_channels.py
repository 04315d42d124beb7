"""Alpha that is data, extensions that name a kind of PNM, and the warnings of the readers."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.helpers.commands import MODEL
from tests.helpers.files import load, save
from tests.helpers.pictures import picture

BANDS = np.dstack([picture(seed) for seed in range(4)])
WAYS = {
    "npy": (np.save, np.load),
    "tif": (tifffile.imwrite, tifffile.imread),
    "png": (save, load),
}


@pytest.mark.parametrize("suffix", WAYS)
def test_a_noisy_fourth_band_is_named_and_can_be_denoised(tl1, suffix):
    write, read = WAYS[suffix]
    write(f"a.{suffix}", BANDS)
    assert "--alpha-is-data" in tl1(f"denoise a.{suffix} -o b.{suffix}", MODEL).err
    assert np.array_equal(read(f"b.{suffix}")[..., 3], BANDS[..., 3])
    assert "alpha" not in tl1(f"denoise a.{suffix} -o c.{suffix} --alpha-is-data", MODEL).err
    assert (read(f"c.{suffix}")[:, :12].std(axis=(0, 1)) < 5).all()


def test_the_extension_chooses_the_kind_of_pnm(tl1):
    colour, grey = save("colour.png", BANDS[..., :3]), save("grey.png")
    assert "luma" in tl1(f"denoise {colour} -o x.pgm --strength 0").err
    assert np.abs(load("x.pgm") / 1.0 - Image.open(colour).convert("L")).max() <= 1
    tl1(f"denoise {grey} -o x.ppm --strength 0")
    assert np.array_equal(load("x.ppm"), np.dstack([picture()] * 3))
    assert "black and white" in tl1(f"denoise {grey} -o x.pbm", MODEL, status=1).err


def test_a_misnamed_file_keeps_its_colours(tl1):
    save("a.ppm", BANDS[..., :3]).rename("a.pgm")
    tl1("denoise a.pgm", MODEL)
    assert load("a.denoised.pgm").shape == (24, 32, 3)


@pytest.mark.parametrize("command", ["denoise a.png", "add-noise a.png --sigma 0.1"])
def test_what_a_reader_found_amiss_is_shown(tl1, command):
    Path("a.png").write_bytes(save("a.png").read_bytes()[:-12])
    assert "no end mark" in tl1(command).err
