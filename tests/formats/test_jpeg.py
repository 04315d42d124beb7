import sys

import numpy as np
import pytest
from PIL import Image
from skimage import data as sample_data
from skimage.metrics import peak_signal_noise_ratio

from tests.helpers.files import save
from tests.helpers.formats import (
    ICC,
    XMP,
    by_pillow,
    camera_exif,
    noise,
    page_of,
    rewrite,
    with_pillow,
)
from tests.helpers.pages import drawing
from tl1cli.errors import ImageError

PHOTO = Image.fromarray(sample_data.coffee()[100:231, 200:297])
CODINGS = [{}, {"progressive": True}, {"restart_marker_rows": 1}, {"optimize": True}]


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize(("mode", "colour"), [("L", "grey"), ("RGB", "rgb"), ("CMYK", "cmyk")])
def test_round_trip(mode, colour, coding):
    data = by_pillow(PHOTO.convert(mode), "JPEG", **coding)
    page = page_of(data)
    assert (page.colour, page.alpha) == (colour, None)
    assert np.array_equal(page.pixels, with_pillow(data))
    output, losses = rewrite(data)
    assert peak_signal_noise_ratio(page.pixels, np.asarray(with_pillow(output))) > 40
    assert losses == "JPEG is lossy: written at quality 95"
    assert len(rewrite(data, quality=30)[0]) < len(output) / 2


def test_segments_are_copied_and_pixels_stay_unrotated():
    options = {"exif": camera_exif(), "icc_profile": ICC * 200, "xmp": XMP, "comment": "note"}
    data = by_pillow(PHOTO, "JPEG", dpi=(300, 300), **options)
    output = with_pillow(rewrite(data)[0])
    assert (output.applist, output.size) == (with_pillow(data).applist, PHOTO.size)


def test_the_first_picture_of_an_mpo_is_the_image():
    data = by_pillow(PHOTO, "MPO", save_all=True, append_images=[PHOTO.reduce(4)])
    output, losses = rewrite(data)
    assert (with_pillow(output).format, with_pillow(output).size) == ("JPEG", PHOTO.size)
    assert "MPO" in losses


@pytest.mark.parametrize("coding", CODINGS)
def test_an_end_mark_does_not_hide_truncation(coding):
    data = by_pillow(PHOTO, "JPEG", **coding)
    with pytest.raises(ImageError, match="truncated"):
        page_of(data[: len(data) // 2] + b"\xff\xd9")


@pytest.mark.filterwarnings("error")
def test_damaged_exif_is_carried_quietly():
    exif = camera_exif()[:70]
    data = by_pillow(noise((4, 6)), "JPEG", exif=exif)
    assert exif in rewrite(data)[0]
    output, losses = rewrite(data, "tiff")
    assert page_of(output).displayed().pixels.shape == (6, 4)
    assert "damaged EXIF" in losses


def test_twelve_bits_are_refused():
    data = by_pillow(PHOTO, "JPEG").replace(b"\xff\xc0\0\x11\x08", b"\xff\xc1\0\x11\x0c")
    with pytest.raises(ImageError, match="12-bit JPEG"):
        page_of(data)


def test_without_its_library_the_advice_is_to_install_it(tl1, monkeypatch):
    monkeypatch.setitem(sys.modules, "jpeglib", None)
    save("a.jpg", drawing())
    assert "pip install jpeglib" in tl1("denoise a.jpg --deblock", status=1).err
