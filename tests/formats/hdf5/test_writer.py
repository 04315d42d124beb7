import h5py
import hdf5plugin
import numpy as np
import pytest
import tifffile

from tests.helpers.hdf5 import FRAMES, WEAK_MODEL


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


def test_to_hdf5_and_back(tl1):
    stated = {"axes": "ZYX", "spacing": 3, "unit": "um"}
    tifffile.imwrite("a.tif", FRAMES, imagej=True, resolution=(2, 2), metadata=stated)
    tl1("denoise a.tif --strength 0 -o b.h5")
    tl1("denoise b.h5 --strength 0 --format tiff")
    with tifffile.TiffFile("b.h5.denoised.tif") as file:
        np.testing.assert_array_equal(file.asarray(), FRAMES)
        assert (file.series[0].axes, file.imagej_metadata["spacing"]) == ("ZYX", 3)
