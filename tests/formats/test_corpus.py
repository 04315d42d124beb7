"""Other people's files, written back and compared by independent readers."""

import numpy as np
import pytest
from PIL import ImageChops, ImageOps, ImageStat

from tests.helpers.formats import page_of, rewrite, with_pillow, with_pypng, with_tifffile
from tl1cli.formats import default_format, looks_like_image

# The tags that say how samples are stored, and Photoshop's layers.
STORAGE_TAGS = {258, 259, 262, 266, 273, 277, 278, 279, 284, 317, 320, 339, 529, 530, 531, 532}
STORAGE_TAGS |= {322, 323, 324, 325, 37724}


@pytest.fixture
def files(test_data):
    def of_format(*formats):
        paths = filter(looks_like_image, sorted((test_data / "formats").rglob("*")))
        found = [path for path in paths if default_format(path) in formats]
        assert found
        return [(path.name, path.read_bytes(), rewrite(path)[0]) for path in found]

    return of_format


def test_png(files):
    for name, data, output in files("png"):
        before, after = with_pillow(data), with_pillow(output)
        assert before.text == after.text, name
        for key in ("gamma", "chromaticity", "dpi", "aspect", "exif", "icc_profile"):
            assert before.info.get(key) == after.info.get(key), name
        np.testing.assert_allclose(with_pypng(output), with_pypng(data), atol=1e-9, err_msg=name)


def displayed_tiff(page, data):
    if page.photometric == 6:  # tifffile cannot read subsampled YCbCr
        return np.asarray(with_pillow(data).convert("RGB")) / 255, 1.01 / 255
    pixels = page.asarray()
    if page.photometric == 3:
        return page.colormap.T[pixels] / 65535, 0
    return pixels / (1 if pixels.dtype.kind == "f" else 2**page.bitspersample - 1), 0


def test_tiff(files):
    for name, data, output in files("tiff"):
        pairs = zip(with_tifffile(data).pages, with_tifffile(output).pages, strict=True)
        for before, after in pairs:
            expected, tolerance = displayed_tiff(before, data)
            actual, _ = displayed_tiff(after, output)
            np.testing.assert_allclose(actual, expected, atol=tolerance, err_msg=name)
            for tag in before.tags:
                if tag.code not in STORAGE_TAGS:
                    np.testing.assert_equal(after.tags[tag.code].value, tag.value, err_msg=name)


def test_jpeg(files):
    for name, data, output in files("jpeg"):
        before, after = with_pillow(data), with_pillow(output)
        assert after.applist == before.applist, name
        upright = np.asarray(ImageOps.exif_transpose(before))
        assert np.array_equal(page_of(data).displayed().pixels, upright), name
        assert (after.size, after.mode) == (before.size, before.mode), name
        errors = ImageStat.Stat(ImageChops.difference(before, after)).rms
        assert np.mean(np.square(errors)) < 255**2 / 10**3.8, name  # a PSNR above 38 dB


def test_the_other_formats(files):
    for name, data, output in files("bmp", "webp", "pnm"):
        before, after = with_pillow(data), with_pillow(output)
        assert after.info.get("dpi") == before.info.get("dpi"), name
        mode = "I" if before.mode == "I" else "RGBA"
        assert np.array_equal(after.convert(mode), before.convert(mode)), name
