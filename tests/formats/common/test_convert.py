import io

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.helpers.files import load
from tests.helpers.formats import (
    ICC,
    XMP,
    as_float,
    by_numpy,
    by_pillow,
    by_tifffile,
    camera_exif,
    noise,
    rewrite,
    with_pillow,
    with_tifffile,
)
from tests.helpers.pictures import picture
from tl1cli.errors import ImageError

RGB = noise((6, 9, 3))
CAMERA_FILE = by_pillow(RGB, "JPEG", exif=camera_exif(), icc_profile=ICC, xmp=XMP, dpi=(300, 150))


@pytest.mark.parametrize(
    ("data", "format", "loss"),
    [
        (CAMERA_FILE, "pnm", "the ICC profile, EXIF data, XMP data, the resolution"),
        (CAMERA_FILE, "webp", "the resolution"),
        (by_pillow(RGB, "WEBP", xmp=XMP * 2000), "jpeg", "XMP data (over 64 kB)"),
        (by_numpy(noise((4, 4), "u2")), "webp", "reduced to 8 bits"),
        (by_numpy(noise((4, 4), "f4")), "png", "clipped"),
        (by_numpy(noise((4, 4, 4))), "jpeg", "no alpha"),
        (by_numpy(noise((3, 5, 5))), "png", "only the first of 3"),
        (by_numpy(noise((20, 20, 3))), "gif", "256 colours"),
        (by_tifffile(RGB, imagej=True), "png", "ImageJ metadata"),
        (by_tifffile(noise((4, 4, 4)), photometric="separated"), "npy", "what the channels are"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_losses_are_reported(data, format, loss):
    assert loss in rewrite(data, format)[1]


@pytest.mark.parametrize(
    ("data", "format", "expected"),
    [
        (by_numpy(np.array([[0, 25700, 65535]], "u2")), "bmp", [0, 100, 255]),
        (by_numpy(np.array([[-32768, 0, 32767]], "i2")), "png", [0, 32768, 65535]),
        (by_numpy(np.array([[-1, 0.2, 2, np.nan]], "f2")), "bmp", [0, 51, 255, 0]),
        (b"P2 3 1 4095 0 819 4095", "png", [0, 13107, 65535]),
        (by_pillow(np.array([[[0, 0], [0, 51], [9, 255]]], "u1"), "PNG"), "pnm", [255, 204, 9]),
        (by_pillow(Image.new("CMYK", (1, 1), (255, 0, 51, 0)), "TIFF"), "png", [[0, 255, 204]]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_converted_values_look_the_same(data, format, expected):
    assert np.asarray(with_pillow(rewrite(data, format)[0])).tolist() == [expected]


def test_floats_replace_integers_with_alpha_on_the_same_scale():
    samples = noise((4, 5, 4), "u2")
    output, _ = rewrite(by_numpy(samples), "tiff", change=as_float)
    np.testing.assert_allclose(with_tifffile(output).asarray(), samples / 65535, atol=1e-7)


def test_a_stack_crosses_formats():
    stack = noise((3, 5, 6), "u2")
    data = by_numpy(stack)
    for format in ("tiff", "pnm", "npy"):
        data, losses = rewrite(data, format)
        assert losses == ""
    assert np.array_equal(np.load(io.BytesIO(data)), stack)


@pytest.mark.parametrize(("shape", "format"), [((4, 4, 2), "png"), ((1, 16384), "webp")])
def test_what_cannot_be_converted_names_a_format_that_would_do(shape, format):
    with pytest.raises(ImageError, match="--format tiff"):
        rewrite(by_numpy(noise(shape)), format)


@pytest.mark.parametrize(
    ("dtype", "full", "output", "levels"),
    [("f4", 255, "b.png", 255), ("i4", 4080, "b.png", 4080), ("u2", 4080, "b.bmp", 255)],
)
def test_a_conversion_follows_the_data_range(tl1, dtype, full, output, levels):
    tifffile.imwrite("a.tif", picture().astype(dtype) * (full // 255))
    tl1(f"denoise a.tif -o {output} --strength 0 --data-range {full}")
    np.testing.assert_array_equal(load(output), picture().astype(int) * (levels // 255))


def test_the_name_of_a_tiffs_writer_is_not_missed_as_exif_data(tl1):
    tifffile.imwrite("plain.tif", picture())
    tifffile.imwrite("dated.tif", picture(), datetime="2020:01:02 03:04:05")
    assert "not kept" not in tl1("denoise plain.tif --strength 0 -o plain.jp2").err
    assert "EXIF data" in tl1("denoise dated.tif --strength 0 -o dated.jp2").err
