import shutil
import sys
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.helpers.hdf5 import FRAMES, WEAK_MODEL, hdf5, stored
from tl1cli.formats import open_image


@pytest.mark.parametrize("filters", [{"compression": "gzip"}, hdf5plugin.Bitshuffle()])
@pytest.mark.parametrize("command", [f"denoise {WEAK_MODEL}", "upscale --scale 2"])
def test_all_else_is_copied(tl1, filters, command):
    with h5py.File("a.nxs", "w") as file:
        data = file.create_dataset(
            "entry/Frames", data=FRAMES, dtype=">u2", chunks=(2, 8, 8), **filters
        )
        data.attrs.update(units="counts", element_size_um=[3.0, 1, 1])
        file.update({"link": data, "soft": h5py.SoftLink(data.name), "entry/flat": FRAMES})
        file["xy"] = np.ones((50, 2))
    done = tl1(command, "a.nxs -o b.nxs")
    factor = 2 if "upscale" in command else 1
    with h5py.File("b.nxs") as file, h5py.File("a.nxs") as old:
        data = file["entry/Frames"]
        assert data == file["link"] == file["soft"]
        assert (data.shape, data.chunks) == ((5, 24 * factor, 32 * factor), (2, 8, 8))
        assert data.compression == old["link"].compression or "became gzip" in done.err
        assert data.dtype == ">u2"
        assert data.attrs["element_size_um"].tolist() == [3, 1 / factor, 1 / factor]
        assert data[()].std() < FRAMES.std() or factor > 1  # enlarging keeps the noise
        assert data[()].mean() == pytest.approx(1000, abs=3)
        np.testing.assert_array_equal(file["entry/flat"], FRAMES)


def test_the_dataset_is_named_and_recorded(tl1):
    hdf5("in/a.h5", {"raw": FRAMES, "Raw": FRAMES})
    hdf5("in/b.h5", {"only": FRAMES})
    assert "--dataset: '/Raw', '/raw'" in tl1("denoise in/a.h5", status=1).err
    assert "a.h5: passed over" in tl1("denoise in -o plain", WEAK_MODEL).err
    assert "b.h5: passed over" in tl1("denoise in -o out --dataset raw", WEAK_MODEL).err
    assert (stored("out/a.h5", "Raw") == FRAMES).all()
    assert (stored("out/a.h5", "raw") != FRAMES).any()
    for name, status in ("/raw", "skipped"), ("Raw", "ok"):
        done = tl1("denoise in -o out --update --json --dataset", name, WEAK_MODEL)
        assert done.records[0]["status"] == status


@pytest.mark.parametrize(
    "command",
    [
        f"denoise --reference one.h5 --mask mask.h5 --report r.html {WEAK_MODEL}",
        "deblur --psf psf.h5",
        "inpaint --missing mask.h5",
        "inspect",
        "score --reference a.h5",
        "add-noise --sigma 0.1 --float -o b.h5",
        "tune --noisy one.h5 --trials 1 -o p.toml",
        "compare --sigma 0.01 --method tv --trials 1 -o study",
    ],
    ids=lambda command: command.split()[0],
)
def test_every_command_takes_the_dataset(tl1, command):
    hdf5("a.h5", {"first": FRAMES[:2, :16], "second": FRAMES[0]})
    hdf5("one.h5", {"data": FRAMES[1]})
    hdf5("mask.h5", {"mask": np.eye(24, 32, dtype=bool)})
    hdf5("psf.h5", {"psf": np.ones((3, 3))})
    assert "not scored" not in tl1(command, "a.h5 --dataset second -j 1").err


def test_projections_are_separate_and_flat_fields_among_them_stay(tl1):
    hdf5("a.h5", {"data": FRAMES, "image_key": [2, 1, 0, 0, 0]})
    tl1("denoise a.h5 -o b.h5", WEAK_MODEL)
    assert (stored("b.h5") != FRAMES).any(axis=(1, 2)).tolist() == [False, False, True, True, True]
    hdf5("b.h5", {"data": FRAMES, "theta": np.arange(5)})
    for name in "a.h5", "b.h5":
        with open_image(Path(name)) as file:
            assert file.series[0].stack_axis is None


@pytest.mark.parametrize("is_virtual", [False, True])
def test_the_files_that_it_links_to_are_never_written(tl1, is_virtual):
    hdf5("in/frames.h5", {"data": FRAMES})
    with h5py.File("in/a.h5", "w") as file:
        if is_virtual:
            layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
            layout[:] = h5py.VirtualSource("frames.h5", "data", FRAMES.shape)
            file.create_virtual_dataset("data", layout)
        else:
            file["data"] = h5py.ExternalLink("frames.h5", "data")
    tl1("denoise in/a.h5 in/frames.h5 -o out", WEAK_MODEL)
    np.testing.assert_array_equal(stored("in/frames.h5"), FRAMES)
    Path("in/frames.h5").unlink()
    np.testing.assert_array_equal(stored("out/a.h5"), stored("out/frames.h5"))
    tl1("denoise in/a.h5 -o again", status=1)


def test_to_hdf5_and_back(tl1):
    stated = {"axes": "ZYX", "spacing": 3, "unit": "um"}
    tifffile.imwrite("a.tif", FRAMES, imagej=True, resolution=(2, 2), metadata=stated)
    tl1("denoise a.tif --strength 0 -o b.h5")
    tl1("denoise b.h5 --strength 0 --format tiff")
    with tifffile.TiffFile("b.h5.denoised.tif") as file:
        np.testing.assert_array_equal(file.asarray(), FRAMES)
        assert (file.series[0].axes, file.imagej_metadata["spacing"]) == ("ZYX", 3)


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
