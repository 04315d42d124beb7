"""Files laid out as Imaris, BigDataViewer, Velox and MATLAB write them."""

import json
from pathlib import Path

import h5py
import numpy as np
import ome_types
import pytest
import scipy.io
import tifffile
from skimage.measure import block_reduce

from tests.helpers.hdf5 import MODEL, hdf5, scene, stored
from tests.helpers.measures import rms
from tl1cli.formats import open_image

CLEAN, NOISY = scene((2, 2, 5, 41, 51))  # T, C, Z, Y, X
IMARIS_SIZES = [(5, 41, 51), (5, 20, 25), (2, 10, 12)]


def means(array, shape):
    """Of blocks that halve each axis that is shorter in `shape`; an odd end is left out."""
    factors = tuple(np.where(np.less(shape, array.shape), 2, 1).tolist())
    return block_reduce(array, factors, np.mean)[tuple(map(slice, shape))]


def channel_path(level, t, c):
    return f"/DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}"


def imaris(name):
    def describe(path, **stated):
        for key, value in stated.items():
            file.require_group(path).attrs[key] = np.frombuffer(str(value).encode(), "S1")

    with h5py.File(name, "w") as file:
        for t, c in np.ndindex(2, 2):
            samples = NOISY[t, c]
            for level, (z, y, x) in enumerate(IMARIS_SIZES):
                samples, path = means(samples, (z, y, x)), channel_path(level, t, c)
                data = file.create_dataset(f"{path}/Data", (8, 64, 64), "u2", chunks=(4, 32, 32))
                data[:z, :y, :x] = samples
                file[f"{path}/Histogram"] = np.ones(256, "u8")
                describe(path, ImageSizeX=x, ImageSizeY=y, ImageSizeZ=z, HistogramMax=9)
            describe(f"/DataSetInfo/Channel {c}", Name=f"dye {c}")
            describe("/DataSetInfo/TimeInfo", **{f"TimePoint{t + 1}": f"2020-01-01 10:0{t}:00.000"})
        extents = {"ExtMax0": 25.5, "ExtMax1": 20.5, "ExtMax2": 10}
        describe("/DataSetInfo/Image", Unit="um", ExtMin0=0, ExtMin1=0, ExtMin2=0, **extents)
        file["/Thumbnail/Data"] = np.zeros((16, 64), "u1")


def test_imaris_is_denoised_whole_and_its_levels_and_histograms_are_rebuilt(tl1):
    imaris("a.ims")
    assert "warning" not in tl1("denoise a.ims -j 1").err
    with h5py.File("a.denoised.ims") as file:
        for t, c in np.ndindex(2, 2):
            above = None
            for level, size in enumerate(IMARIS_SIZES):
                group = file[channel_path(level, t, c)]
                samples = group["Data"][tuple(map(slice, size))]
                assert np.count_nonzero(group["Data"]) == samples.size  # the padding stays blank
                if above is None:
                    assert rms(samples - CLEAN[t, c]) < 30
                else:
                    np.testing.assert_allclose(samples, means(above, size), atol=0.5)
                np.testing.assert_array_equal(group["Histogram"], np.histogram(samples, 256)[0])
                assert float(group.attrs["HistogramMax"].tobytes()) == samples.max()
                above = samples


def test_one_dataset_of_imaris_takes_only_its_own_levels_along(tl1):
    imaris("a.ims")
    tl1("denoise a.ims -o b.ims --dataset", [f"{channel_path(0, 1, 0)}/Data"], MODEL)
    for level, t, c in np.ndindex(3, 2, 2):
        path = f"{channel_path(level, t, c)}/Data"
        assert (stored("a.ims", path) != stored("b.ims", path)).any() == ((t, c) == (1, 0))


def test_imaris_converts_without_its_padding_and_with_its_calibration(tl1):
    imaris("a.ims")
    tl1("denoise a.ims --strength 0 -o b.ome.tif")
    with tifffile.TiffFile("b.ome.tif") as file:
        np.testing.assert_array_equal(file.asarray(), NOISY.astype("u2"))
        pixels = ome_types.from_xml(file.ome_metadata).images[0].pixels
    assert (pixels.physical_size_x, pixels.physical_size_z, pixels.time_increment) == (0.5, 2, 60)
    assert [channel.name for channel in pixels.channels] == ["dye 0", "dye 1"]


@pytest.mark.parametrize("command", ["upscale --scale 2", f"denoise --dtype float32 {MODEL}"])
def test_another_size_or_type_is_refused_in_place(tl1, command):
    imaris("a.ims")
    assert "--format tiff" in tl1(command, "a.ims -o b.ims", status=1).err
    assert not Path("b.ims").exists()


@pytest.mark.parametrize("name", ["b.ims", "b.mat", "b.emd"])
def test_plain_hdf5_does_not_get_a_program_s_suffix(tl1, name):
    hdf5("a.h5", {"data": NOISY[0, 0]})
    assert "can become one" in tl1("denoise a.h5 --strength 0 -o", name, status=1).err


@pytest.mark.parametrize("is_partitioned", [False, True])
def test_bigdataviewer_is_unsigned_and_its_levels_are_rebuilt(tl1, is_partitioned):
    clean, noisy = scene((3, 48, 64), level=32768, noise=500)
    full = noisy.astype("u2").view("i2")
    levels = {"/t00000/s00/0/cells": full, "/t00000/s00/1/cells": full[:, ::4, ::4]}
    hdf5("part.h5", levels)
    before = Path("part.h5").read_bytes()
    links = {path: h5py.ExternalLink("part.h5", path) for path in levels}
    hdf5("a.h5", (links if is_partitioned else levels) | {"/s00/resolutions": [[1] * 3, [4, 4, 1]]})
    tl1("denoise a.h5 -o b.h5 -j 1")
    result, smaller = (stored("b.h5", path).view("u2") for path in levels)
    assert rms(result - clean) < 300
    np.testing.assert_allclose(smaller, block_reduce(result, (1, 4, 4), np.mean), atol=0.5)
    assert Path("part.h5").read_bytes() == before
    Path("part.h5").unlink()
    tl1("denoise a.h5 -o c.h5 --strength 0", status=int(is_partitioned))


def test_a_setup_of_bigdataviewer_may_say_that_it_is_signed():
    hdf5("a.h5", {"/t00000/s00/0/cells": np.full((1, 8, 8), -5, "i2")})
    with h5py.File("a.h5", "a") as file:
        file.create_group("s00").attrs["dataType"] = "int16"
    with open_image(Path("a.h5")) as file:
        assert file.page(0).pixels[0, 0] == -5


@pytest.mark.parametrize("frames", [1, 3, 4, 30])
def test_velox_has_its_frames_last(tl1, frames):
    clean, noisy = scene((frames, 40, 48))
    size = {"PixelSize": {"width": "2e-9", "height": "2e-9"}, "PixelUnitX": "m", "PixelUnitY": "m"}
    text = json.dumps({"BinaryResult": {"Detector": "HAADF", **size}}).encode().ljust(600, b"\0")
    metadata = np.frombuffer(text, "u1")[:, None].repeat(frames, axis=1)
    path = "/Data/Image/26f60320a61d4f66a73efd8cde34ffa9"
    samples = np.moveaxis(noisy, 0, -1).astype("u2")
    hdf5("a.emd", {f"{path}/Data": samples, f"{path}/Metadata": metadata})
    with open_image(Path("a.emd")) as file:
        np.testing.assert_array_equal([page.pixels for page in file.pages()], noisy.astype("u2"))
        [series] = file.series
    assert (series.name, series.length("T")) == ("HAADF", frames)
    assert series.voxel_size.in_unit("nm").x == pytest.approx(2)
    tl1("denoise a.emd -o b.emd -j 1")
    assert rms(np.moveaxis(stored("b.emd", f"{path}/Data"), -1, 0) - clean) < 30


def matlab(name, array, kind="uint16"):
    with h5py.File(name, "w", userblock_size=512) as file:
        file["image"], file["notes"] = array.T, np.full((20, 20), 65, "u2")
        file["image"].attrs["MATLAB_class"] = np.bytes_(kind)
        file["notes"].attrs["MATLAB_class"] = np.bytes_("char")
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("more", [(), (3,), (5,)])
def test_matlab_s_arrays_are_read_as_matlab_shows_them(tl1, more):
    array = np.random.default_rng(0).integers(0, 9999, (20, 30, *more), "u2")
    Path("in").mkdir()
    matlab("in/a.mat", array)
    scipy.io.savemat("in/old.mat", {"image": array})
    tl1("denoise in -o out --strength 0 --format tiff")
    expected = np.moveaxis(array, -1, 0) if more == (5,) else array
    np.testing.assert_array_equal(tifffile.imread("out/a.mat.tif"), expected)
    assert "-v7.3" in tl1("denoise in/old.mat", status=1).err


def test_matlab_s_file_stays_one_with_another_size_and_type(tl1):
    matlab("a.mat", NOISY[0, 0, 0].astype("u2"))
    tl1("upscale a.mat --scale 2 --method tv -o b.mat")
    tl1("denoise b.mat --dtype float32 -o c.mat", MODEL)
    assert scipy.io.matlab.matfile_version("c.mat") == (2, 0)
    with h5py.File("c.mat") as file:
        assert (file["image"].shape, file["image"].attrs["MATLAB_class"]) == ((102, 82), b"single")


def test_a_dataset_that_a_cell_refers_to_is_not_replaced(tl1):
    matlab("a.mat", NOISY[0, 0, 0].astype("u2"))
    with h5py.File("a.mat", "a") as file:
        file.create_dataset("cell", (1, 1), h5py.ref_dtype)[0, 0] = file["image"].ref
    assert "'/cell' refers to it" in tl1("denoise a.mat --dtype float32", MODEL, status=1).err
    tl1("denoise a.mat -o b.mat", MODEL)
    with h5py.File("b.mat") as file:
        assert file[file["cell"][0, 0]] == file["image"]
