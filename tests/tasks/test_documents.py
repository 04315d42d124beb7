"""--deblock and --flatten on files."""

import numpy as np
import tifffile
from PIL import Image

import tl1cli
from tests.helpers.files import load, read_rows, save
from tests.helpers.pages import drawing, in_bad_light, printed_page


def test_only_a_folders_jpegs_become_png(tl1):
    save("in/a.jpg", drawing(), quality=40)
    save("in/b.tif")
    Image.fromarray(drawing()).convert("CMYK").save("in/c.jpg")
    assert "c.jpg: not deblocked: it is CMYK" in tl1("denoise in -o out --deblock").err
    tl1("denoise in -o plain")
    assert [row["output"] for row in read_rows("out/metrics.csv")] == [
        f"out/{name}" for name in ("a.png", "b.tif", "c.tif")
    ]
    assert np.array_equal(load("out/b.tif"), load("plain/b.tif"))
    assert "Bredies and Holler" in tl1("methods out/metrics.csv").out
    tl1("denoise in/a.jpg --deblock --format webp")
    assert Image.open("in/a.denoised.webp").format == "WEBP"


def test_an_unchanged_jpeg_is_told_of_it_unless_it_is_nearly_exact(tl1):
    save("coarse.jpg", np.uint8(255 * printed_page()), quality=60)
    save("fine.jpg", drawing(mode="L"), quality=100)
    assert "--deblock would remove" in tl1("denoise coarse.jpg").err
    assert "--deblock" not in tl1("denoise fine.jpg").err


def test_a_page_whose_zero_is_white_is_flattened_as_it_is_shown(tl1):
    shown = in_bad_light(printed_page())[..., 1]
    tifffile.imwrite("a.tif", ~shown, photometric="miniswhite")
    tl1("denoise a.tif -o b.tif --flatten --strength 0")
    expected = tl1cli.denoise(shown, flatten=True, strength=0)
    assert np.abs(~tifffile.imread("b.tif") - expected.astype(int)).max() <= 1
