import shutil
import sys
from pathlib import Path

import pytest
import tifffile
from PIL import Image

from tests.helpers.formats import by_pillow, by_tifffile, noise, pages_of
from tests.helpers.hdf5 import FRAMES, hdf5
from tl1cli.errors import ImageError
from tl1cli.formats import default_format, looks_like_image

RGB = noise((6, 8, 3))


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


@pytest.fixture
def beside_exports(test_data):
    Path("in").mkdir()
    shutil.copy(test_data / "instruments/example-zstack.nd2", "in/a.nd2")
    shutil.copy(test_data / "instruments/L_exif_xmp_iptc.heic", "in/IMG.HEIC")
    tifffile.imwrite("in/a.ome.tif", FRAMES)
    Image.fromarray(FRAMES[0]).save("in/IMG.png")


@pytest.mark.usefixtures("beside_exports")
def test_originals_beside_their_exports(tl1):
    tl1("denoise in -o out --strength 0")
    expected = {"a.nd2.ome.tif", "a.ome.tif", "IMG.HEIC.png", "IMG.png", "metrics.csv"}
    assert expected == {path.name for path in Path("out").glob("[!.]*")}
    Path("out/IMG.png").rename("out/IMG.denoised.png")
    assert [row["psnr"] for row in tl1("score out --reference in").rows] == ["inf"] * 4
    Path("in/a.ome.tif").rename("in/a.nd2.ome.tif")
    assert "a.nd2: passed over" in tl1("denoise in -o again --strength 0").err


@pytest.mark.usefixtures("beside_exports")
def test_without_the_extras(tl1, monkeypatch):
    hdf5("in/a.h5", {"data": FRAMES})
    for name in "microscopes.nd2", "heic", "hdf5":
        monkeypatch.setitem(sys.modules, f"tl1cli.formats.{name}", None)
    warnings = tl1("denoise in -o out --strength 0 -j 1").err
    assert all(f'".[{extra}]"' in warnings for extra in ("microscopy", "heic", "hdf5"))
    assert "tl1cli[heic]" in tl1("denoise in/IMG.HEIC", status=1).err
