"""Whatever happens to a file, reading it gives an image or an ImageError, and prints nothing."""

import contextlib
import struct
import zlib
from random import Random

import numpy as np
import pytest
from PIL import Image

from tests.helpers.formats import (
    XMP,
    by_numpy,
    by_pillow,
    by_tifffile,
    camera_exif,
    noise,
    pages_of,
    rewrite,
    warnings_of,
)
from tl1cli.errors import ImageError
from tl1cli.formats import FORMATS, open_image

pytestmark = pytest.mark.filterwarnings("error")

RGB = noise((12, 10, 3))
PHOTO = by_pillow(RGB, "JPEG", exif=camera_exif(), xmp=XMP, dpi=(300, 300), comment="note")
FILES = {
    **{format: rewrite(PHOTO, format)[0] for format in FORMATS},
    "progressive jpeg": by_pillow(RGB, "JPEG", progressive=True),
    "palette png": by_pillow(Image.fromarray(RGB).quantize(8), "PNG", transparency=1),
    "lossy webp": by_pillow(RGB, "WEBP"),
    "raw tiff": by_pillow(RGB, "TIFF"),
    "tiled tiff": by_tifffile(noise((2, 20, 20)), tile=(16, 16), compression="lzw", bigtiff=True),
    "imagej tiff": by_tifffile(
        noise((2, 4, 5), "f4"), imagej=True, truncate=True, byteorder=">", metadata={"Info": "x"}
    ),
    "npy stack": by_numpy(noise((2, 5, 6))),
}


@pytest.mark.parametrize("name", FILES)
def test_truncated_files_fail_unless_their_pixels_are_whole(name):
    data = FILES[name]
    for length in [*range(0, len(data), 7), len(data) - 1]:
        try:
            _, losses = rewrite(data[:length])
        except ImageError:
            continue
        # What lies past all the pixels is not needed to read them.
        assert "damaged EXIF" in losses or warnings_of(data[:length])
        for page, whole in zip(pages_of(data[:length]), pages_of(data), strict=True):
            assert np.array_equal(page.pixels, whole.pixels)


@pytest.mark.parametrize("name", FILES)
def test_damage_raises_only_image_errors(name, capfd):
    random = Random(name)
    for _ in range(120):
        data, format = bytearray(FILES[name]), random.choice(FORMATS)
        for _ in range(random.randint(1, 4)):
            value = random.choice([0, 1, 2, 5, 255, random.randrange(256)])
            data[random.randrange(len(data))] = value
        with contextlib.suppress(ImageError):
            for page in pages_of(bytes(data), max_pixels=10_000):
                assert page.displayed().pixels.size == page.pixels.size
            rewrite(bytes(data), format)
            rewrite(bytes(data))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", FILES)
def test_the_pixel_limit_is_checked_on_opening(name):
    height, width = pages_of(FILES[name])[0].pixels.shape[:2]
    with open_image(FILES[name], max_pixels=height * width):
        pass
    with pytest.raises(ImageError, match=rf"{width}x{height}.*--max-pixels"):
        open_image(FILES[name], max_pixels=height * width - 1)


def test_a_huge_header_is_refused_by_default():
    header = b"IHDR" + struct.pack(">IIBB3x", 50_000, 50_000, 8, 0)
    with pytest.raises(ImageError, match="--max-pixels"):
        open_image(FILES["png"][:12] + header + zlib.crc32(header).to_bytes(4))


@pytest.mark.parametrize("format", ["jpeg", "bmp", "gif"])
def test_pillows_own_limit_does_not_apply(format, monkeypatch):
    data = by_pillow(noise((1000, 2)), format)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 200)
    assert pages_of(data)[0].pixels.shape == (1000, 2)
