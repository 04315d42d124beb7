"""`open_image` and `write_image`, across formats."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from tests.helpers.formats import by_pillow, noise, page_of, pages_of, rewrite, with_pillow
from tl1cli.errors import ImageError
from tl1cli.formats import FORMATS

RGB = noise((6, 8, 3))


@pytest.mark.parametrize("format", ["bmp", "webp"])
@given(st.integers(1, 9), st.integers(1, 9), st.sampled_from(["L", "LA", "RGB", "RGBA"]))
def test_lossless_round_trip(format, height, width, mode):
    samples = noise((height, width, 4))
    samples[0, 0, 3] = 0  # the colour under it must survive
    image = Image.fromarray(samples).convert(mode)
    output, _ = rewrite(by_pillow(image, "PNG"), format)
    again, losses = rewrite(output)
    assert np.array_equal(with_pillow(again).convert("RGBA"), image.convert("RGBA"))
    assert losses == ""


@pytest.mark.parametrize("format", ["BMP", "GIF"])
@pytest.mark.parametrize(("mode", "colour"), [("1", "grey"), ("L", "grey"), ("P", "rgb")])
def test_palettes_are_expanded(format, mode, colour):
    image = Image.fromarray(noise((7, 9, 3))).convert(mode)
    data = by_pillow(image, format)
    assert page_of(data).colour == colour
    assert np.array_equal(with_pillow(rewrite(data)[0]).convert("RGB"), image.convert("RGB"))


def test_missing_file(tmp_path):
    with pytest.raises(ImageError, match="No such file"):
        pages_of(tmp_path / "a.png")


def test_only_what_a_file_needs_is_imported(tmp_path):
    (tmp_path / "a.png").write_bytes(by_pillow(RGB, "PNG"))
    script = """if True:
        import io, pathlib, sys
        from tl1cli import formats
        path = pathlib.Path(sys.argv[1])
        formats.default_format(path)
        assert "numpy" not in sys.modules
        with formats.open_image(path) as image:
            formats.write_image(io.BytesIO(), image.pages(), source=image, format="png")
        assert not {"PIL", "imageio", "tifffile", "scipy"} & set(sys.modules)
        assert "tl1cli.formats.science" not in sys.modules
    """
    result = subprocess.run([sys.executable, "-c", script, tmp_path / "a.png"], capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"")


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (7, 1), (2, 2), (1, 1, 3), (3, 3, 3), (1, 4, 3)])
def test_tiny_images_in_every_format(format, shape):
    pixels = noise(shape)
    output, _ = rewrite(by_pillow(pixels, "PNG"), format)
    tolerance = 20 if format == "jpeg" else 0
    np.testing.assert_allclose(page_of(output).pixels, pixels.astype(int), atol=tolerance)
    assert page_of(output).pixels.shape == shape
