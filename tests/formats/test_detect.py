import subprocess
import sys

import pytest
from PIL import Image

from tests.helpers.formats import by_pillow, by_tifffile, noise, pages_of
from tl1cli.errors import ImageError, UsageError
from tl1cli.formats import (
    FORMATS,
    default_format,
    format_named,
    format_of_suffix,
    looks_like_image,
    suffix_for,
)

RGB = noise((6, 8, 3))


def test_names_and_suffixes():
    assert [format_named(text) for text in ("JPG", "tif", ".pgm")] == ["jpeg", "tiff", "pnm"]
    for format in FORMATS:
        assert format_named(format) == format_of_suffix(suffix_for(format).upper()) == format
    with pytest.raises(UsageError, match="png, tiff"):
        format_named("heic")


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("scan", by_pillow(RGB, "PNG"), True),
        ("damaged.JPG", b"", True),
        ("photo.NEF", b"?", True),
        ("cars.txt", b"BMW and other makes of car", False),
        ("notes.txt", b"P1 is the first priority", False),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_looks_like_image(tmp_path, name, content, expected):
    (tmp_path / name).write_bytes(content)
    assert looks_like_image(tmp_path / name) is expected


def test_content_decides_the_format(tmp_path):
    (tmp_path / "a.jpg").write_bytes(by_pillow(RGB, "PNG"))
    assert default_format(tmp_path / "a.jpg") == "png"


def test_default_format_can_hold_the_result():
    jpeg, cmyk = by_pillow(RGB, "JPEG"), by_pillow(Image.new("CMYK", (4, 4)), "JPEG")
    assert default_format(by_pillow(RGB, "GIF")) == "png"
    assert default_format(jpeg) == "jpeg"
    assert default_format(jpeg, lossless=True) == "png"
    assert default_format(cmyk, lossless=True) == "tiff"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.nd2", b"?", "not a ND2 file"),
        ("a", b"8BPS\0\x01", "PSD"),
        ("a.tif", b"II*\0\x10\0\0\0CR\x02\0", "camera RAW"),
        ("a.ARW", by_tifffile(RGB), "camera RAW"),
        ("a.tif", by_tifffile(RGB, extratags=[(50706, 1, 4, b"\1\4\0\0")]), "camera RAW"),
        ("a.png", b"", "empty"),
        ("a.png", b"<html>Not found</html>", "not a PNG file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_by_name(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ImageError, match=cause):
        pages_of(tmp_path / name)


@pytest.mark.parametrize("format", ["PNG", "GIF", "WebP"])
def test_animations_are_refused(format):
    data = by_pillow(RGB, format, save_all=True, append_images=[Image.fromarray(~RGB)])
    with pytest.raises(ImageError, match=f"animated {format}"):
        pages_of(data)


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
